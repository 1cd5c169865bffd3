// All text reaches the page through this file, and none is ever parsed as markup.

type Child = Node | string;
type Attributes = Readonly<Record<string, string>>;

// Controls, overrides of direction and invisible characters, with which one name could pass for another.
const DECEPTIVE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

// Noted as it changes, because each look at the selection makes the browser lay out the page.
let selectionEnds: Array<Node | null> = [];
document.addEventListener("selectionchange", () => {
  const selection = getSelection();
  selectionEnds = selection && !selection.isCollapsed ? [selection.anchorNode, selection.focusNode] : [];
});

/** Whether text that the user has selected begins or ends in it. */
export function holdsSelection(element: Element): boolean {
  return selectionEnds.some((node) => element.contains(node));
}

function visible(text: string): string {
  return text.replace(DECEPTIVE, (character) => `\\u${character.codePointAt(0)?.toString(16).padStart(4, "0")}`);
}

/** `look` is its classes, or all its attributes. */
export function el<K extends keyof HTMLElementTagNameMap>(
  tag: K,
  look: string | Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[K] {
  const element = document.createElement(tag);
  setAttributes(element, typeof look === "string" ? { class: look } : look);
  element.append(...children.map((child) => (typeof child === "string" ? visible(child) : child)));
  return element;
}

export function setAttributes(element: Element, attributes: Attributes): void {
  for (const [name, value] of Object.entries(attributes)) {
    const text = visible(value);
    if (element.getAttribute(name) !== text) element.setAttribute(name, text);
  }
}

/** For an element that holds only text. It is left alone while it holds the selection. */
export function setText(element: Element, value: string): void {
  const text = visible(value);
  if (element.textContent === text) return;
  if (!holdsSelection(element)) element.textContent = text;
}

/** For text that may be cut short. */
export function setLongText(element: Element, value: string): void {
  setText(element, value);
  setAttributes(element, { title: value });
}

/** One that is `aria-disabled` does nothing, but keeps the focus, which a disabled one would lose. */
export function button(label: string, press: () => unknown, look = ""): HTMLButtonElement {
  const element = el("button", { type: "button", class: look }, label);
  element.addEventListener("click", async () => {
    if (element.matches("[aria-disabled=true], [aria-busy=true], .gone *, .stale .rows *")) return;
    element.ariaBusy = "true";
    try {
      await press();
    } finally {
      element.ariaBusy = null;
    }
  });
  return element;
}

export function form(look: string, submit: () => unknown, ...children: Child[]): HTMLFormElement {
  const element = el("form", look, ...children);
  element.addEventListener("submit", (event) => {
    event.preventDefault();
    submit();
  });
  return element;
}

export function field(label: string, placeholder: string, type = "text"): HTMLInputElement {
  const verbatim = { autocomplete: "off", autocapitalize: "off", spellcheck: "false", maxlength: "300" };
  return el("input", { type, "aria-label": label, placeholder, ...verbatim });
}

export function choice(label: string, options: Readonly<Record<string, string>>): HTMLSelectElement {
  const entries = Object.entries(options).map(([value, text]) => el("option", { value }, text));
  return el("select", { "aria-label": label }, ...entries);
}

/** A titled part of the page. `tools` go beside the title. */
export function panel(look: string, title: string, tools: Child[], ...body: Child[]): HTMLElement {
  const head = el("div", "head", el("h2", {}, title), ...tools);
  return el("section", { class: `panel ${look}`, "aria-label": title }, head, ...body);
}

/** Each has a shape as well as a colour. */
export type Tone = "good" | "warn" | "bad" | "idle";

export function setState(element: Element, tone: Tone, text: string): void {
  setAttributes(element, { "data-tone": tone });
  setText(element, text);
}
