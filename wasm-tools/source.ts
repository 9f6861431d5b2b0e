/** From the TypeScript that a model wrote to the script that the sandbox runs. */
import { stripTypeScriptTypes } from "node:module";
import process from "node:process";
import { type Node, parse, type Program, tokenizer } from "acorn";
import { CallError } from "../runtime/mod.ts";
import { LIMITS } from "./protocol.ts";

const NO_IMPORTS = "a Tool cannot import anything; use libos.syscall";

/** Checks the source. The script keeps its lines, and ends by returning `run`. */
export function compileSource(text: string): string {
  if (text.length > LIMITS.sourceChars) {
    throw new CallError(
      "invalid_arguments",
      `the source may have ${LIMITS.sourceChars} characters`,
    );
  }
  const source = text.replace(/^\ufeff?(#!.*)?/, "");
  const lineAt = (code: string, offset: number): number => code.slice(0, offset).split("\n").length;
  const mistake = (line: number | undefined, what: string): CallError => {
    const quoted = line && source.split("\n")[line - 1]?.trim().slice(0, 200);
    return new CallError(
      "invalid_arguments",
      `${line ? `line ${line}: ` : ""}${what}${quoted ? `\n  ${quoted}` : ""}`,
    );
  };
  // Stripping types drops imports that are unused or only of types, so they are looked for first.
  const early = importIn(source);
  if (early !== undefined) throw mistake(lineAt(source, early), NO_IMPORTS);
  let code: string;
  let program: Program;
  try {
    code = withoutTypes(source);
    program = parse(code, { ecmaVersion: "latest", sourceType: "module" });
  } catch (error) {
    const { message = String(error), loc, stack = "" } = Object(error);
    const line = loc?.line ?? Object(error).startLine ??
      /:(\d+)(?::\d+)?\]?$/m.exec(`${message}\n${stack}`)?.[1];
    throw mistake(
      line && Number(line),
      message.split("\n").find((part: string) => part.trim()).trim(),
    );
  }
  const late = importIn(code);
  if (late !== undefined) throw mistake(lineAt(code, late), NO_IMPORTS);

  let run: string | undefined;
  const blank = (from: number, to: number): void =>
    void (code = code.slice(0, from) + code.slice(from, to).replace(/[^\n]/g, " ") +
      code.slice(to));
  const nameOf = (node?: Node | null): string | undefined => Object(node).name;
  for (const node of program.body) {
    if (
      node.type === "ExportAllDeclaration" ||
      (node.type === "ExportNamedDeclaration" && node.source)
    ) throw mistake(lineAt(code, node.start), NO_IMPORTS);
    if (node.type === "ExportDefaultDeclaration") {
      throw mistake(lineAt(code, node.start), "export `run` by its name, not as the default");
    }
    if (node.type !== "ExportNamedDeclaration") continue;
    const { declaration, specifiers } = node;
    const declared = declaration?.type === "VariableDeclaration"
      ? declaration.declarations.map(({ id }) => id)
      : [declaration?.id];
    if (declared.some((id) => nameOf(id) === "run")) run = "run";
    run = nameOf(specifiers.find(({ exported }) => nameOf(exported) === "run")?.local) ?? run;
    blank(node.start, declaration?.start ?? node.end);
  }
  if (!run) {
    throw mistake(
      undefined,
      "the source must export a function `run`: export async function run(args, libos) { … }",
    );
  }
  return `${code}\n;return ${run};`;
}

function withoutTypes(source: string): string {
  // Deno calls this function experimental, on stderr, where a person would read it.
  const { emitWarning } = process;
  process.emitWarning = () => {};
  try {
    return stripTypeScriptTypes(source);
  } catch {
    // Enums and parameter properties need rewriting, which may move lines.
    return stripTypeScriptTypes(source, { mode: "transform" } as object);
  } finally {
    process.emitWarning = emitWarning;
  }
}

/** The position of an `import`, a `require(…)` or an `export … from`, as far as the text can be read. */
function importIn(code: string): number | undefined {
  try {
    let [before, last] = ["", { text: "", start: 0 }];
    for (
      const { start, end, type } of tokenizer(code, { ecmaVersion: "latest", sourceType: "module" })
    ) {
      const text = code.slice(start, end);
      const isMember = before === "." || before === "?.";
      if (
        !isMember &&
        ((last.text === "import" && text !== ":") || (last.text === "require" && text === "("))
      ) return last.start;
      if (last.text === "from" && type.label === "string") return last.start;
      [before, last] = [last.text, { text: type.label === "template" ? "" : text, start }];
    }
  } catch {
    // The parser will say what is wrong.
  }
  return undefined;
}
