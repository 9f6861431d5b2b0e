import type { ShownOperation } from "../../host/views.ts";
import { describeLabel } from "../../runtime/mod.ts";
import { callTitle, short } from "./describe.ts";
import { oneLine, styleOf } from "./print.ts";

/** Operations as a tree: each under the one that made it, or the model call that chose it. */
export function treeLines(operations: readonly ShownOperation[], detailed = false): string[] {
  const style = styleOf("stdout");
  const ids = new Set(operations.map(({ id }) => id));
  const under = Map.groupBy(
    operations,
    ({ parent, cause }) => [parent, cause].find((id) => id && ids.has(id)),
  );

  function linesOf(operation: ShownOperation, indent: string): string[] {
    const { id, tool, resource, decision, reason, outcome, code, process, resultLabel } = operation;
    const done = outcome === "committed" ? style.green("✓") : style.yellow("?");
    const { command, commandFailed } = operation;
    const mark = decision === "denied" || outcome === "failed" || commandFailed
      ? style.red("✗")
      : done;
    const verdict = decision === "allowed" ? `allowed, ${outcome ?? "under way"}` : decision;
    const details = [
      (tool !== "model_call" || decision !== "allowed") && reason,
      commandFailed && "the command ran, and failed",
      operation.fix && `to allow it: ${operation.fix}`,
      operation.withheld &&
      `withheld as ${operation.withheld}: ${
        describeLabel(resultLabel!)
      } data, for which the viewer is not cleared`,
      ...operation.requests.map(({ id, kind, verdict }) =>
        `${kind} ${short(id)}: ${verdict ?? "waits"}`
      ),
      operation.settledBy &&
      `settled by ${operation.settledBy === "human" ? "a person" : operation.settledBy}`,
      !operation.complete && `its evidence lacks: ${operation.missing.join(", ")}`,
      ...detailed
        ? [
          operation.needs &&
          `needs ${operation.needs.map(([name, right]) => `${right} ${name}`).join(", ")}`,
          operation.sinks &&
          `sends ${operation.label ? describeLabel(operation.label) : "normal"} data to ${
            operation.sinks.join(", ")
          }`,
          operation.cause && `chosen by the model call ${short(operation.cause)}`,
          operation.used && `used ${JSON.stringify(operation.used)}`,
          ...operation.notes.map(({ topic, detail }) => `${topic} ${JSON.stringify(detail)}`),
        ]
        : [],
    ].filter((line) => typeof line === "string" && line !== "") as string[];
    const title = tool === "model_call"
      ? `model_call ${oneLine(resource ?? "")}`
      : callTitle(tool, command ? `:${command}` : resource);
    return [
      `${indent}${mark} ${title}  ${verdict}${code && code !== "denied" ? ` (${code})` : ""}  ${
        style.dim(`${process} ${short(id)}`)
      }`,
      ...details.map((line) => style.dim(`${indent}    ${oneLine(line, 600)}`)),
      ...(under.get(id) ?? []).flatMap((child) => linesOf(child, `${indent}  `)),
    ];
  }
  return (under.get(undefined) ?? []).flatMap((operation) => linesOf(operation, ""));
}
