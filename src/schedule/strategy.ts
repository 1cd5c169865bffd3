export const STRATEGIES = ["best", "spread", "ordered"] as const;
export type Strategy = (typeof STRATEGIES)[number];
