/** Shows a run's events: what has ended goes to the scrollback, and the rest is drawn live. */
import { type KernelEvent, MODEL_CALL, ROOT, type RunSummary } from "../../runtime/mod.ts";
import { appendOutput, outputLines } from "../terminal/output.ts";
import { oneLine, safe } from "../terminal/print.ts";
import { FRAME_MS, spinnerFrame } from "../terminal/progress.ts";
import { BLANK, excerpt, indented, quoted, type Row, shorten } from "../terminal/rows.ts";
import {
  type Call,
  type Detail,
  LANDING,
  leadOf,
  type Step,
  stepRows,
  Work,
} from "../terminal/work.ts";
import { clip, layOut } from "./layout.ts";
import { Reply } from "./reply.ts";
import type { Screen } from "./screen.ts";
import { style } from "./theme.ts";

const LIVE = { calls: 6, outputLines: 8, reasoningLines: 3, chars: 8000 };
const MESSAGE_LINES = 30;

export class Feed {
  readonly work: Work = new Work();
  /** How full the root's context was at its last reply. */
  context?: { readonly tokens: number; readonly limit: number };
  readonly #screen: Screen;
  #reply = new Reply();
  #lastReply = "";
  #reasoning = "";
  /** The whole of the last thing that was shown in part. */
  #whole?: () => Row[];
  #turn?: { readonly started: number; readonly timer: ReturnType<typeof setInterval> };

  constructor(screen: Screen) {
    this.#screen = screen;
  }

  get isThinking(): boolean {
    return this.work.running.values().every(({ tool }) => tool === MODEL_CALL);
  }

  begin(): void {
    const timer = setInterval(() => this.#screen.requestRender(), FRAME_MS);
    this.#turn = { started: Date.now(), timer };
    this.#lastReply = "";
  }

  end(): void {
    clearInterval(this.#turn?.timer);
    this.#turn = undefined;
    this.#endReply();
    for (const call of this.work.running.values()) {
      if (call.tool !== MODEL_CALL && !call.parent) {
        this.step({ ...call, outcome: "failed", note: "stopped" });
      }
    }
    this.work.running.clear();
  }

  /** Shows the run's answer, unless it was streamed, or its error. */
  conclude({ output, error }: RunSummary): void {
    if (output && !this.#lastReply.trim().endsWith(output.trim())) this.said(output);
    if (error) this.problem(error);
  }

  take(event: KernelEvent): void {
    const step = this.work.take(event);
    // A person wants to read the output of their own command.
    if (step) this.step(step, "origin" in event && event.origin === "direct" ? "own" : "short");
    else if (event.type === "notice") this.warn(event.message);
    else if (event.type === "message") this.#marked(style.yellow("»"), safe(event.text));
    else if ("process" in event && event.process === ROOT) this.#takeOwn(event);
    this.#screen.requestRender();
  }

  #takeOwn(event: KernelEvent): void {
    if (event.type === "usage") this.context = { tokens: event.context, limit: event.limit };
    if (event.type === "reasoning") this.#reasoning = appendOutput(this.#reasoning, event.text);
    if (event.type === "result" && event.tool === MODEL_CALL) this.#endReply();
    if (event.type !== "text") return;
    if (event.restart) {
      const hadText = this.#reply.text !== "";
      this.#endReply();
      if (hadText) this.note("(that reply broke off)");
    }
    this.#endReasoning();
    this.#screen.print(this.#reply.add(event.text, this.#screen.terminal.columns));
  }

  step(step: Step, detail: Detail = "short"): void {
    const rows = stepRows(step, style, detail);
    const whole = (): Row[] => stepRows(step, style, "whole");
    if (step.output || step.diff || step.command) this.#whole = whole;
    this.#screen.print(rows);
  }

  /** What the person said. */
  heard(text: string): void {
    const lines = safe(text).split("\n");
    const more = lines.length - MESSAGE_LINES;
    const shown = lines.slice(0, MESSAGE_LINES).map((line) => style.bold(line.slice(0, 2000)));
    if (more > 0) shown.push(style.dim(`… and ${more} more`));
    this.#screen.print([BLANK]);
    this.#marked(style.cyan("›"), shown.join("\n"));
    this.#screen.print([BLANK]);
  }

  /** A whole reply. */
  said(text: string): void {
    const reply = new Reply();
    const { columns } = this.#screen.terminal;
    this.#screen.print([...reply.add(text, columns), ...reply.end(columns)]);
  }

  note(text: string): void {
    this.#screen.print([indented(style.dim(safe(text)))]);
  }

  warn(text: string): void {
    this.#marked(style.yellow("!"), oneLine(text, 600));
  }

  problem(text: string): void {
    this.#marked(style.red("✗"), style.red(safe(text)));
  }

  expand(): void {
    if (this.#whole) this.#screen.print([BLANK, ...this.#whole(), BLANK]);
    else this.note("There is no output to show yet.");
  }

  /** What is under way. `doing` ends it, beside a spinner. */
  render(width: number, doing?: string): string[] {
    if (!this.#turn) return [];
    const calls = [...this.work.running.values()].filter(({ tool }) =>
      tool !== MODEL_CALL && tool !== LANDING
    )
      .slice(-LIVE.calls);
    const thought = this.#reasoning.slice(-LIVE.chars).trim();
    const reasoning = thought ? [indented(style.dim(style.italic(safe(thought))))] : [];
    const time = `${Math.floor((Date.now() - this.#turn.started) / 1000)}s`;
    const about = style.dim(`(${time} · ${this.#screen.hasKeyboard ? "Esc" : "Ctrl-C"} to stop)`);
    return [
      ...layOut(reasoning, width).slice(-LIVE.reasoningLines),
      ...layOut(this.#reply.openRows(width).slice(-this.#screen.terminal.rows), width),
      ...calls.flatMap((call) =>
        callLines(call, width, Math.ceil(LIVE.outputLines / calls.length))
      ),
      ...doing ? ["", `${style.cyan(spinnerFrame())} ${doing} ${about}`] : [],
    ];
  }

  #marked(mark: string, text: string): void {
    this.#screen.print([{ gutter: `${mark} `, text }]);
  }

  #endReasoning(): void {
    const thought = this.#reasoning.trim();
    this.#reasoning = "";
    if (thought === "") return;
    this.#whole = () => excerpt(safe(thought).split("\n"), style, Infinity);
    const gist = oneLine(thought, Math.max(20, this.#screen.terminal.columns - 3));
    this.#marked(style.dim("∴"), style.dim(style.italic(gist)));
  }

  #endReply(): void {
    this.#endReasoning();
    this.#screen.print(this.#reply.end(this.#screen.terminal.columns));
    if (this.#reply.text) this.#lastReply = this.#reply.text;
    this.#reply = new Reply();
  }
}

function callLines(call: Call, width: number, room: number): string[] {
  const output = outputLines(call.output.slice(-LIVE.chars)).slice(-room)
    .map((line) => quoted(shorten(line).replaceAll("\t", "    "), style));
  return [
    `${leadOf(call, style)}${style.cyan("○")} ${call.title}`,
    ...output.map(({ gutter, text }) => gutter + text),
  ].map((line) => clip(line, width));
}
