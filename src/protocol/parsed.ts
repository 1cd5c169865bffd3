/** A codec never throws on network input and never reads past what it reports as used. */
export type Parsed<T> = { value: T; used: number } | { need: "more" } | { error: string };

/** `seen` is how many of the bytes an earlier call has found too few, and need not be searched again. */
export type Parser<T> = (bytes: Buffer, seen: number) => Parsed<T>;

export const NEED_MORE = { need: "more" } as const;
