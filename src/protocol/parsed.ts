/** A codec never throws on network input and never reads past what it reports as used. */
export type Parsed<T> = { value: T; used: number } | { need: "more" } | { error: string };

export const NEED_MORE = { need: "more" } as const;
