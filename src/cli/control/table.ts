// Columns that line up on a terminal, whatever text the cells hold.
import { printable } from "../../observe/log-format.js";
import { cellsWide } from "../../observe/text-width.js";

export const BOLD = "1";
export const FAINT = "2";
export const INVERSE = "7";
export const RED = "31";
export const GREEN = "32";
export const YELLOW = "33";

const GAP = "  ";

export interface Column<Row> {
  readonly heading: string;
  text(row: Row): string;
  readonly isNumber?: true;
  colour?(row: Row): string | undefined;
  /** How far it may shrink to fit a width. Without this it does not. */
  readonly least?: number;
  /** Where shrinking is not enough, the column with the highest number is left out first. */
  readonly spare?: number;
}

/** The headings' line and one for each row, none wider than `width`. */
export function table<Row>(
  columns: ReadonlyArray<Column<Row>>,
  rows: readonly Row[],
  { width = Number.POSITIVE_INFINITY, colour }: { width?: number; colour: boolean },
): string[] {
  const measured = columns.map((column) => {
    const texts = [column.heading, ...rows.map((row) => printable(column.text(row)))];
    const cells = Math.max(...texts.map(cellsWide));
    return { column, texts, cells, least: Math.min(cells, column.least ?? cells) };
  });
  const excess = (size: "cells" | "least") =>
    measured.reduce((sum, each) => sum + each[size] + GAP.length, -GAP.length) - width;
  while (excess("least") > 0 && measured.length > 1) {
    const spares = measured.map(({ column }) => column.spare ?? 0);
    measured.splice(spares.lastIndexOf(Math.max(...spares)), 1);
  }
  for (let over = excess("cells"); over > 0; over--) {
    measured.reduce((roomiest, each) => (each.cells - each.least > roomiest.cells - roomiest.least ? each : roomiest))
      .cells--;
  }
  return [undefined, ...rows].map((row, index) => {
    const cells = measured.map(({ column, texts, cells }) => {
      const text = clip(texts[index] ?? "", cells);
      const padding = " ".repeat(cells - cellsWide(text));
      const shown = colour ? paint(text, row === undefined ? BOLD : column.colour?.(row)) : text;
      return column.isNumber ? padding + shown : shown + padding;
    });
    return cells.join(GAP).trimEnd();
  });
}

/** `text` is printable. */
export function clip(text: string, cells: number): string {
  if (cellsWide(text) <= cells) return text;
  let kept = "";
  let room = cells - 1;
  for (const character of text) {
    room -= cellsWide(character);
    if (room < 0) break;
    kept += character;
  }
  return cells > 0 ? `${kept}…` : "";
}

export function paint(text: string, colour: string | undefined): string {
  return colour && text ? `\x1b[${colour}m${text}\x1b[m` : text;
}
