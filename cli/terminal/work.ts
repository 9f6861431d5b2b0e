/** Follows a run's calls, and says how each ended. Every view of a live run is drawn from this. */
import { type FileChange, type KernelEvent, MODEL_CALL, nameOf, ROOT } from "../../runtime/mod.ts";
import { callTitle, plural, short } from "./describe.ts";
import { diffRows, diffStat, EMPTY_HUNK, parseDiff } from "./diff.ts";
import { appendOutput, outputLines } from "./output.ts";
import { oneLine, safe, type Style } from "./print.ts";
import { excerpt, indented, type Row } from "./rows.ts";

export interface Call {
  readonly tool: string;
  readonly title: string;
  /** The whole of a command that its title shows only in part. */
  readonly command?: string;
  readonly process: string;
  readonly parent?: string;
  readonly started: number;
  /** As it came. */
  output: string;
  diff: string;
  /** Why some of what a command changed did not land. */
  refusal?: Pick<Step, "note" | "advice">;
}

export interface Step extends Call {
  readonly outcome: "done" | "failed" | "withheld";
  /** How it ended, in a few safe words. */
  readonly note?: string;
  /** What a person can do about it. */
  readonly advice?: string;
}

type EventOf<Type> = KernelEvent & { type: Type };

/** The argument that says more of a call than its resource does. */
const SUBJECTS: Readonly<Record<string, string>> = {
  run_command: "command",
  search_files: "pattern",
  activate_skill: "name",
  create_tool: "name",
  fetch_url: "url",
};
/** The Tools whose result is what a command printed. */
const COMMANDS = ["run_command", "command_output", "stop_command"];
/** The runtime's own call that admits what a background command changed, once it has ended. */
const FINISH = "finish_command";
/** The operation, nested in a command, that admits what it changed. */
export const LANDING = "land_changes";
/** A wrapped program, whose end is told with the run's. */
const WRAP = "wrap_program";
const SHOWN = { output: 5, failedOutput: 18, ownOutput: 200, diff: 24, files: 12 };

export class Work {
  /** By operation. */
  readonly running: Map<string, Call> = new Map();
  /** What was refused, for the closing summary. */
  readonly denied: Set<string> = new Set();
  readonly #refused = new Set<string>();

  /** The step that this event ends, if a person should see it. */
  take(event: KernelEvent): Step | undefined {
    switch (event.type) {
      case "call":
        if (!this.running.has(event.operation)) this.running.set(event.operation, callOf(event));
        return undefined;
      case "output": {
        const call = this.running.get(event.operation);
        if (call) call.output = appendOutput(call.output, event.text);
        return undefined;
      }
      case "changed":
        return this.#changed(event);
      case "refusal":
        return this.#refusal(event);
      case "result":
        return this.#result(event);
      default:
        return undefined;
    }
  }

  #changed(event: EventOf<"changed">): Step | undefined {
    const { operation, process, files } = event;
    // A file is named even if its diff is cut off, or may not be shown.
    const named = new Set(parseDiff(event.diff).map(({ name }) => name));
    const others = files.filter(({ path }) => !named.has(path) && !named.has(JSON.stringify(path)));
    const diff = `${event.diff}${EMPTY_HUNK}\n${others.map(headingOf).join("")}`;
    let call = this.running.get(operation);
    while (call?.parent && this.running.has(call.parent)) call = this.running.get(call.parent);
    if (call) return void (call.diff += diff);
    const title = `changed ${
      files.length === 1 ? oneLine(files[0].path) : plural(files.length, "file")
    }`;
    return { tool: "", title, process, started: Date.now(), output: "", diff, outcome: "done" };
  }

  #refusal(event: EventOf<"refusal">): Step | undefined {
    if (event.origin === "runtime" && event.tool === MODEL_CALL) return undefined;
    const { operation, code, fix } = event;
    const call = this.running.get(operation) ?? callOf(event);
    const reason = oneLine(event.reason, 400);
    this.#refused.add(operation);
    const isDenial = code === "denied" || code === "flow_denied";
    const allow = fix ? `To allow it: ${oneLine(fix)}        ` : "";
    const refusal = isDenial
      ? { note: `denied: ${reason}`, advice: `${allow}More: libos explain ${short(operation)}` }
      : { note: `${code}: ${reason}` };
    const command = event.tool === LANDING
      ? [...this.running.values()].findLast(({ tool, process }) =>
        (COMMANDS.includes(tool) || tool === FINISH) && process === event.process
      )
      : undefined;
    // A landing is tried again with less, and its first refusal says the most.
    if (command?.refusal) return undefined;
    const part = callTitle(event.tool === LANDING ? "changing" : event.tool, event.resource);
    if (isDenial) this.denied.add(part === event.tool ? call.title : part);
    if (command) return void (command.refusal = refusal);
    const own = event.tool === LANDING && { title: part, parent: undefined };
    return { ...call, ...own, ...refusal, outcome: "failed" };
  }

  #result(event: EventOf<"result">): Step | undefined {
    const { operation, reply } = event;
    const call = this.running.get(operation) ?? callOf(event);
    this.running.delete(operation);
    if (this.#refused.delete(operation) || call.tool === WRAP) return undefined;
    // The call that it is part of began before this view did.
    if (call.tool === LANDING && call.diff) {
      return { ...call, tool: "", title: "landed", parent: undefined, outcome: "done" };
    }
    if (call.tool === FINISH && (call.diff || call.refusal)) {
      return { ...call, ...call.refusal, outcome: call.refusal ? "failed" : "done" };
    }
    if (event.origin === "runtime" || (reply.ok && event.parent)) return undefined;
    if (!reply.ok) {
      // A command's error goes on with what it printed.
      const { message } = reply.error;
      return {
        ...call,
        outcome: "failed",
        note: oneLine(call.output ? message.split("\n")[0] : message),
      };
    }
    if (event.withheld) {
      const note = "withheld: its viewer is not cleared for it";
      return { ...call, output: "", outcome: "withheld", note };
    }
    const { text = "", failed } = Object(reply.result);
    if (!COMMANDS.includes(call.tool)) {
      if (failed) return { ...call, output: text, outcome: "failed" };
      // A file Tool's result is "Wrote NAME." and then any remarks.
      const name = `${nameOf(event.resource ?? "")}. `;
      const at = call.diff ? text.indexOf(name) : -1;
      const remarks = at < 0 ? undefined : oneLine(text.slice(at + name.length), 600);
      return { ...call, outcome: "done", advice: remarks };
    }
    const ending = event.origin === "model" ? endingIn(text, failed) : endingOf(reply.result);
    const { code, printed, hints } = ending;
    const notes = [
      code !== 0 && ending.failed && `exit code ${code}`,
      call.refusal &&
      `${call.diff ? "only the changes below landed, the rest" : "changes"} ${call.refusal.note}`,
    ];
    return {
      ...call,
      output: call.output || printed,
      outcome: ending.failed ? "failed" : "done",
      note: notes.filter(Boolean).join(", ") ||
        (ending.failed ? "not all of its changes landed" : undefined),
      advice: call.refusal?.advice ?? (oneLine(hints, 600) || undefined),
    };
  }
}

interface Ending {
  readonly code: number;
  readonly printed: string;
  readonly hints: string;
  readonly failed: boolean;
}

/** How a command ended, from the text that a model gets. */
function endingIn(text: string, failed = false): Ending {
  // The command may have printed such a line itself. Ours comes after all that it printed.
  const exit = [...text.matchAll(/^\[exit code (\d+)\]$/gm)].at(-1);
  if (!exit) return { code: 0, printed: text, hints: "", failed };
  const code = Number(exit[1]);
  const hints = text.slice(exit.index + exit[0].length).replace(/^Changed: .*/m, "");
  return { code, printed: text.slice(0, exit.index), hints, failed };
}

/** The same, from the value that any other caller gets. */
function endingOf(result: unknown): Ending {
  const { exitCode: code = 0, stdout = "", stderr = "", hint = "", refused = [] } = Object(result);
  return { code, printed: stdout + stderr, hints: hint, failed: code !== 0 || refused.length > 0 };
}

function headingOf({ path, change }: FileChange): string {
  const unless = (absent: FileChange["change"]): string =>
    change === absent ? "/dev/null" : oneLine(path, 400);
  return `--- ${unless("added")}\n+++ ${unless("deleted")}\n`;
}

export function subjectOf(tool: string, args: unknown): string | undefined {
  const subject = Object.hasOwn(SUBJECTS, tool) && Object(args)[SUBJECTS[tool]];
  return typeof subject === "string" ? subject : undefined;
}

function callOf(event: EventOf<"call" | "refusal" | "result">): Call {
  const { tool, process, parent, resource } = event;
  const subject = "args" in event ? subjectOf(tool, event.args) : undefined;
  const title = tool === FINISH
    ? "a background command has ended"
    : callTitle(tool, subject === undefined ? resource : `:${subject}`);
  const command = tool === "run_command" && !title.endsWith(subject ?? "") ? subject : undefined;
  return { tool, title, command, process, parent, started: Date.now(), output: "", diff: "" };
}

/** What stands before a call's mark: its process, unless that is the root, and its depth. */
export function leadOf({ process, parent }: Call, style: Style): string {
  return (process === ROOT ? "" : style.dim(`${process} `)) + (parent ? "  " : "");
}

/** `line` is the call and how it ended. `short` adds the gist of its output and its diff, and `own` more output. */
export type Detail = "line" | "short" | "own" | "whole";

export function stepRows(step: Step, style: Style, detail: Detail): Row[] {
  const { outcome, title, note, advice } = step;
  const failed = outcome === "failed";
  const mark = { done: style.green("✓"), failed: style.red("✗"), withheld: style.yellow("◌") };
  const gutter = `${leadOf(step, style)}${mark[outcome]} `;
  const words = [title, note && (failed ? style.red(note) : note)];
  const after = advice ? [indented(leadOf(step, style) + style.dim(advice))] : [];
  if (detail === "line") {
    const isDenial = step.refusal !== undefined || note?.startsWith("denied");
    return [{ gutter, text: words.filter(Boolean).join("  ") }, ...isDenial ? after : []];
  }
  const whole = detail === "whole";
  const files = parseDiff(step.diff);
  const shownFiles = whole ? files : files.slice(0, SHOWN.files);
  const seconds = Math.round((Date.now() - step.started) / 1000);
  words.push(diffStat(files, style), !whole && seconds >= 2 ? style.dim(`${seconds}s`) : "");
  const gist = failed ? SHOWN.failedOutput : SHOWN.output;
  const limit = { short: gist, own: SHOWN.ownOutput, whole: Infinity }[detail];
  const otherFiles = files.length - shownFiles.length;
  return [
    { gutter, text: words.filter(Boolean).join("  ") },
    ...whole && step.command
      ? excerpt(
        safe(`$ ${step.command}`).split("\n").map((line) => style.bold(line)),
        style,
        Infinity,
      )
      : [],
    ...excerpt(outputLines(step.output), style, limit),
    ...diffRows(shownFiles, style, { limit: whole ? Infinity : SHOWN.diff, under: title }),
    ...otherFiles > 0 ? [indented(style.dim(`… ${plural(otherFiles, "more file")}`))] : [],
    ...after,
  ];
}
