/** Datagrams that went no further, by cause. The names are those of the metric's label. */
export const drops = {
  /** It, or its wrapping, could not be read. */
  malformed: 0,
  /** A queue or a table had no room. */
  full: 0,
  /** The way out takes none of that size. */
  oversize: 0,
  /** From a sender that had no business with that socket. */
  stranger: 0,
  /** Its flow was rejected, or there was no way for it. */
  refused: 0,
};
