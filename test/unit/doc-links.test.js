import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { projectPath } from "../support/files.js";

const PAGES = [".", "docs"].flatMap((folder) =>
  readdirSync(projectPath(folder)).flatMap((name) => (name.endsWith(".md") ? join(folder, name) : [])),
);

const proseOf = (page) => readFileSync(projectPath(page), "utf8").replace(/^```.*?^```/gms, "");

/** As GitHub makes them. */
function anchorsOf(page) {
  const headings = proseOf(page).match(/(?<=^#+ ).*/gm) ?? [];
  const slugs = headings.map((text) =>
    text
      .toLowerCase()
      .replace(/[^\p{L}\d _-]/gu, "")
      .replaceAll(" ", "-"),
  );
  return slugs.map((slug, index) => {
    const earlier = slugs.slice(0, index).filter((other) => other === slug).length;
    return earlier === 0 ? slug : `${slug}-${earlier}`;
  });
}

test("every link between the pages leads to a file and a heading", () => {
  const links = PAGES.flatMap((page) =>
    [...proseOf(page).matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => {
      return { page, target: path === "" ? page : join(dirname(page), path), anchor };
    }),
  );
  assert.ok(links.length > 100);
  const isBroken = ({ target, anchor }) =>
    !existsSync(projectPath(target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
  assert.deepEqual(links.filter(isBroken), []);
});
