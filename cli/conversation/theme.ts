/** The terminal's own sixteen colours, so that it reads on a light background as on a dark one. */
import type { EditorTheme, MarkdownTheme } from "@earendil-works/pi-tui";
import { type Style, styleOf } from "../terminal/print.ts";

export const style: Style = styleOf("stdout");
const { bold, cyan, dim, italic, strike, underline } = style;

export const EDITOR_THEME: EditorTheme = {
  borderColor: dim,
  selectList: {
    selectedPrefix: cyan,
    selectedText: cyan,
    description: dim,
    scrollInfo: dim,
    noMatch: dim,
  },
};

export const MARKDOWN_THEME: MarkdownTheme = {
  heading: bold,
  link: cyan,
  linkUrl: dim,
  code: cyan,
  codeBlock: String,
  codeBlockBorder: dim,
  codeBlockIndent: "",
  quote: italic,
  quoteBorder: dim,
  hr: dim,
  listBullet: dim,
  bold,
  italic,
  strikethrough: strike,
  underline,
};

/** Code blocks are plain until this is done. */
export async function loadHighlighting(): Promise<void> {
  if (MARKDOWN_THEME.highlightCode || Deno.noColor) return;
  const { highlight } = await import("./highlight.ts");
  MARKDOWN_THEME.highlightCode = (code, language = "") => highlight(code, language, style);
}
