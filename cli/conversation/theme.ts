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
  codeBlock: cyan,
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
