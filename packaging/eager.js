// V8 compiles a function when it is first called, and Deno's code cache is made before any call.
// A function in parentheses is compiled at once, and so gets into that cache.

/** A bundler plug-in for the chunk that an entry starts with. */
export function eagerFunctions() {
  return {
    name: "eager-functions",
    renderChunk(code, { isEntry }) {
      if (!isEntry) return;
      const [hoisted, rest] = [[], []];
      for (const statement of this.parse(code).body) {
        if (statement.type === "FunctionDeclaration") {
          hoisted.push(asVariable(code, statement));
        } else rest.push(parenthesised(code, statement));
      }
      return [...hoisted, ...rest].join("\n");
    },
  };
}

/** It takes its name from the variable, so stack traces read as before. */
function asVariable(code, declaration) {
  const { id, start } = declaration;
  const text = parenthesised(code, declaration);
  return `var ${id.name} = (${text.slice(0, id.start - start)}${text.slice(id.end - start)});`;
}

function parenthesised(code, statement) {
  const marks = [...functionsIn(statement)].flatMap(({ start, end }) => [[start, "("], [end, ")"]]);
  let [text, at] = ["", statement.start];
  for (const [place, mark] of marks.sort(([a], [b]) => a - b)) {
    text += code.slice(at, place) + mark;
    at = place;
  }
  return text + code.slice(at, statement.end);
}

/** Function expressions, but for the bodies of methods, which take no parentheses. */
function* functionsIn(node) {
  const isMethod = node.type === "MethodDefinition" ||
    (node.type === "Property" && (node.method || node.kind !== "init"));
  for (const child of Object.values(node).flat()) {
    if (typeof child?.type !== "string") continue;
    if (child.type.endsWith("FunctionExpression") && !(isMethod && child === node.value)) {
      yield child;
    }
    yield* functionsIn(child);
  }
}
