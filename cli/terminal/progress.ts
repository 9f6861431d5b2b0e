/** A live run on stderr: streamed text, a line for each call, and a spinner in between. */
import { MODEL_CALL } from "../../runtime/agent/model-call.ts";
import { ROOT } from "../../runtime/state/process.ts";
import type { KernelEvent } from "../../runtime/run/events.ts";
import { callTitle, short } from "./describe.ts";
import { oneLine, safe, type Stream, type Style, styleOf, write } from "./print.ts";

const FRAMES = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏";
const FRAME_MS = 100;
/** The argument that says more of a call than its resource does. */
const SUBJECTS: Readonly<Record<string, string>> = {
  run_command: "command",
  search_files: "pattern",
  activate_skill: "name",
  create_tool: "name",
  fetch_url: "url",
};

export class Progress {
  /** The root's last reply, as far as it was shown. */
  streamed = "";
  /** What was refused, for the closing summary. */
  readonly denied: string[] = [];
  readonly #style: Style;
  readonly #linesTo: Stream;
  readonly #textTo?: Stream;
  readonly #running = new Map<string, string>();
  readonly #refused = new Set<string>();
  readonly #titles = new Map<string, string>();
  readonly #timer?: ReturnType<typeof setInterval>;
  #held?: string[];
  #cursor: "clear" | "spinner" | "text" = "clear";

  /** Replies are streamed to `textTo`, if that is given. */
  constructor(textTo?: Stream, linesTo: Stream = "stderr") {
    this.#linesTo = linesTo;
    this.#style = styleOf(linesTo);
    this.#textTo = textTo;
    if (Deno.stderr.isTerminal() && Deno.env.get("TERM") !== "dumb") {
      this.#timer = setInterval(() => this.#spin(), FRAME_MS);
    }
  }

  take(event: KernelEvent): void {
    const { dim, red, green, yellow } = this.#style;
    if (event.type === "text") return this.#text(event);
    if (event.type === "notice") return this.#line(`${yellow("!")} ${oneLine(event.message, 600)}`);
    if (event.type === "message") {
      return this.#line(`${yellow("»")} ${safe(event.text).replaceAll("\n", "\n  ")}`);
    }
    if (event.type !== "call" && event.type !== "refusal" && event.type !== "result") return;
    const { operation, tool, process } = event;
    const subject = event.type === "call" && Object.hasOwn(SUBJECTS, tool) &&
      `:${Object(event.args)[SUBJECTS[tool]]}`;
    const title = this.#titles.get(operation) ?? callTitle(tool, subject || event.resource);
    const lead = (process === ROOT ? "" : dim(`${process} `)) + (event.parent ? "  " : "");
    if (event.type === "call") {
      if (tool === MODEL_CALL && process === ROOT) this.streamed = "";
      this.#titles.set(operation, title);
      this.#running.set(operation, tool === MODEL_CALL ? "thinking" : title);
    } else if (event.type === "refusal") {
      if (event.origin === "runtime") return;
      const isDenial = event.code === "denied" || event.code === "flow_denied";
      if (isDenial) this.denied.push(title);
      this.#refused.add(operation);
      this.#line(
        `${lead}${red("✗")} ${title}  ${isDenial ? "denied" : event.code}: ${
          oneLine(event.reason, 400)
        }`,
      );
      if (isDenial) {
        this.#line(
          dim(
            `${lead}  ${
              event.fix ? `To allow it: ${oneLine(event.fix)}        ` : ""
            }More: libos explain ${short(operation)}`,
          ),
        );
      }
    } else {
      this.#running.delete(operation);
      this.#titles.delete(operation);
      const { reply } = event;
      if (
        this.#refused.delete(operation) || event.origin === "runtime" || (reply.ok && event.parent)
      ) return;
      const text = reply.ok ? String(Object(reply.result).text ?? "") : "";
      const exit = tool === "run_command" && /^\[(exit code [1-9]\d*)\]$/m.exec(text)?.[1];
      if (!reply.ok) this.#line(`${lead}${red("✗")} ${title}  ${oneLine(reply.error.message)}`);
      else if (event.withheld) {
        this.#line(`${lead}${yellow("◌")} ${title}  withheld: its viewer is not cleared for it`);
      } else {this.#line(
          `${lead}${exit ? yellow("✓") : green("✓")} ${title}${exit ? dim(`  ${exit}`) : ""}`,
        );}
    }
  }

  /** Keeps the screen for a prompt. What happens meanwhile is shown after it. */
  async aside<T>(work: () => Promise<T>): Promise<T> {
    this.#clear();
    const held = this.#held = [];
    try {
      return await work();
    } finally {
      this.#held = undefined;
      for (const line of held) this.#line(line);
    }
  }

  close(): void {
    clearInterval(this.#timer);
    this.#clear();
  }

  #text({ process, text, restart }: KernelEvent & { type: "text" }): void {
    if (process !== ROOT || !this.#textTo || this.#held) return;
    if (restart && this.streamed) this.#line(this.#style.dim("(that reply broke off)"));
    this.streamed = restart ? "" : this.streamed + text;
    if (text === "") return;
    if (this.#cursor === "spinner") this.#clear();
    write(this.#textTo, safe(text.replace(/\r$/, "")));
    this.#cursor = text.endsWith("\n") ? "clear" : "text";
  }

  #line(line: string): void {
    if (this.#held) return void this.#held.push(line);
    this.#clear();
    write(this.#linesTo, `${line}\n`);
  }

  #spin(): void {
    if (this.#held || this.#cursor === "text") return;
    const doing = [...this.#running.values()].at(-1) ?? "waiting";
    const frame = FRAMES[Math.floor(Date.now() / FRAME_MS) % FRAMES.length];
    // With wrapping off, a long line cannot run into a second one that would not be cleared.
    write("stderr", `\r\x1b[K\x1b[?7l${this.#style.dim(`${frame} ${doing}`)}\x1b[?7h`);
    this.#cursor = "spinner";
  }

  #clear(): void {
    if (this.#cursor === "spinner") write("stderr", "\r\x1b[K");
    if (this.#cursor === "text") write(this.#textTo!, "\n");
    this.#cursor = "clear";
  }
}
