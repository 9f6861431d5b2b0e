/** Colours for code blocks. It is loaded once the prompt is there. */
import hljs from "highlight.js/lib/core";
import bash from "highlight.js/lib/languages/bash";
import c from "highlight.js/lib/languages/c";
import cpp from "highlight.js/lib/languages/cpp";
import csharp from "highlight.js/lib/languages/csharp";
import css from "highlight.js/lib/languages/css";
import diff from "highlight.js/lib/languages/diff";
import go from "highlight.js/lib/languages/go";
import ini from "highlight.js/lib/languages/ini";
import java from "highlight.js/lib/languages/java";
import javascript from "highlight.js/lib/languages/javascript";
import json from "highlight.js/lib/languages/json";
import kotlin from "highlight.js/lib/languages/kotlin";
import php from "highlight.js/lib/languages/php";
import python from "highlight.js/lib/languages/python";
import ruby from "highlight.js/lib/languages/ruby";
import rust from "highlight.js/lib/languages/rust";
import sql from "highlight.js/lib/languages/sql";
import swift from "highlight.js/lib/languages/swift";
import typescript from "highlight.js/lib/languages/typescript";
import xml from "highlight.js/lib/languages/xml";
import yaml from "highlight.js/lib/languages/yaml";
import type { Style } from "../terminal/print.ts";

const LANGUAGES = {
  bash,
  c,
  cpp,
  csharp,
  css,
  diff,
  go,
  ini,
  java,
  javascript,
  json,
  kotlin,
  php,
  python,
  ruby,
  rust,
  sql,
  swift,
  typescript,
  xml,
  yaml,
};
for (const [name, language] of Object.entries(LANGUAGES)) hljs.registerLanguage(name, language);

/** Longer code stays plain, since it is coloured anew for each frame while it streams. */
const MOST_CHARS = 8000;
const COLOURS: ReadonlyMap<string, keyof Style> = new Map([
  ["keyword", "magenta"],
  ["literal", "magenta"],
  ["string", "green"],
  ["regexp", "green"],
  ["addition", "green"],
  ["deletion", "red"],
  ["number", "yellow"],
  ["title", "cyan"],
  ["type", "cyan"],
  ["built_in", "cyan"],
  ["attr", "cyan"],
  ["name", "cyan"],
  ["comment", "dim"],
]);
const ENTITIES: Readonly<Record<string, string>> = {
  "&amp;": "&",
  "&lt;": "<",
  "&gt;": ">",
  "&quot;": '"',
  "&#x27;": "'",
};

/** The lines of safe code, each with its own escapes. */
export function highlight(code: string, info: string, style: Style): string[] {
  const [language] = info.split(/\s/);
  if (code.length > MOST_CHARS || !hljs.getLanguage(language)) return code.split("\n");
  const { value } = hljs.highlight(code, { language, ignoreIllegals: true });
  const scopes: (keyof Style | undefined)[] = [];
  return value.replace(/<span class="(?:hljs-)?(\w*)[^>]*>|<\/span>|[^<\n]+/g, (piece, scope) => {
    if (piece === "</span>") scopes.pop();
    else if (piece.startsWith("<")) scopes.push(COLOURS.get(scope));
    if (piece.startsWith("<")) return "";
    const text = piece.replace(/&[#\w]+;/g, (entity) => ENTITIES[entity] ?? entity);
    const colour = scopes.at(-1);
    return colour ? style[colour](text) : text;
  }).split("\n");
}
