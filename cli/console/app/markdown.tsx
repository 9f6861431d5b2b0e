/** A model's Markdown as elements. It is only ever parsed: none of it becomes HTML, or loads anything. */
import { lexer, type MarkedToken, type Token, type Tokens } from "marked";
import { useMemo } from "preact/hooks";
import { Code, type Content } from "./parts.tsx";
import { plain } from "./words.ts";

/** Longer text is shown as it is, since some inputs take the parser quadratic time. */
const PARSED_CHARS = 20_000;
const ENTITIES: Record<string, string> = {
  amp: "&",
  lt: "<",
  gt: ">",
  quot: '"',
  "#39": "'",
  nbsp: "\u00a0",
};

export function Markdown({ text }: { text: string }): Content {
  return <div class="markdown">{useMemo(() => elementsOf(text), [text])}</div>;
}

function elementsOf(text: string): Content {
  try {
    if (text.length <= PARSED_CHARS) return drawAll(lexer(text));
  } catch {
    // It is nested too deeply.
  }
  return <p>{plain(text)}</p>;
}

function drawAll(tokens: readonly Token[] = []): Content {
  return tokens.map((token) => draw(token as MarkedToken));
}

function draw(token: MarkedToken): Content {
  switch (token.type) {
    case "space":
    case "def":
      return null;
    case "paragraph":
      return <p>{drawAll(token.tokens)}</p>;
    case "heading":
      return <h3>{drawAll(token.tokens)}</h3>;
    case "blockquote":
      return <blockquote>{drawAll(token.tokens)}</blockquote>;
    case "code":
      return <Code text={token.text} format={token.lang} />;
    case "list":
      return drawList(token);
    case "table":
      return drawTable(token);
    case "hr":
      return <hr />;
    case "br":
      return <br />;
    case "strong":
      return <strong>{drawAll(token.tokens)}</strong>;
    case "em":
      return <em>{drawAll(token.tokens)}</em>;
    case "del":
      return <del>{drawAll(token.tokens)}</del>;
    case "codespan":
      return <code>{plain(token.text)}</code>;
    case "checkbox":
      return token.checked ? "☑ " : "☐ ";
    case "link":
      return drawLink(token);
    case "escape":
      return token.text;
    case "text":
      if (token.tokens) return drawAll(token.tokens);
      return plain(token.text.replace(/&(amp|lt|gt|quot|#39|nbsp);/g, (_, name) => ENTITIES[name]));
    default:
      // HTML and images are shown as they were written.
      return plain(token.raw);
  }
}

function drawList({ ordered, start, items }: Tokens.List): Content {
  const drawn = items.map((item, i) => <li key={i}>{drawAll(item.tokens)}</li>);
  return ordered ? <ol start={Number(start)}>{drawn}</ol> : <ul>{drawn}</ul>;
}

function drawTable({ header, rows }: Tokens.Table): Content {
  return (
    <div class="scroll">
      <table>
        <thead>
          <tr>{header.map((cell, i) => <th key={i}>{drawAll(cell.tokens)}</th>)}</tr>
        </thead>
        <tbody>
          {rows.map((row, r) => (
            <tr key={r}>{row.map((cell, i) => <td key={i}>{drawAll(cell.tokens)}</td>)}</tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

/** Only the address is a link, and it is shown whole: it may carry data out, whatever its text says. */
function drawLink({ href, text, tokens, raw }: Tokens.Link): Content {
  const url = URL.parse(href);
  if (!url || !/^https?:$/.test(url.protocol)) return plain(raw);
  const link = <a href={url.href} target="_blank" rel="noreferrer">{url.href}</a>;
  return text === href ? link : [drawAll(tokens), " (", link, ")"];
}
