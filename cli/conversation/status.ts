import { visibleWidth } from "@earendil-works/pi-tui";
import type { Confinement } from "../../host/conversation.ts";
import type { Run } from "../../runtime/mod.ts";
import { dollars, plural } from "../terminal/describe.ts";
import { oneLine } from "../terminal/print.ts";
import type { Feed } from "./feed.ts";
import { style } from "./theme.ts";

export function modelName(run: Run): string {
  const { profile, name } = run.bindings.model(run.root.model);
  return oneLine(profile === "default" ? name : `${profile} (${name})`, 60);
}

export interface Standing {
  readonly context: Feed["context"];
  readonly confinement: Confinement;
  /** What a key would do now. It takes the line where both do not fit. */
  readonly hint?: string;
}

/** The model, how full its context is, the cost, and whether commands are confined. */
export function statusLine(run: Run, standing: Standing, width: number): string {
  const { context, confinement, hint } = standing;
  const { cost, tokens } = run.summarize().usage;
  const used = context ? Math.min(100, Math.ceil(100 * context.tokens / context.limit)) : 0;
  const facts = [
    (used >= 80 ? style.yellow : style.dim)(width < 60 ? `${used}%` : `${used}% of context`),
    style.dim(cost === null ? plural(tokens, "token") : dollars(cost)),
    (confinement.is === "no sandbox" ? style.yellow : style.dim)(confinement.is),
  ].join(style.dim(" · "));
  const model = oneLine(modelName(run), Math.max(8, width - visibleWidth(facts) - 5));
  const left = `  ${style.dim(`${model} · `)}${facts}`;
  const right = hint ? style.yellow(hint) : style.dim("/help");
  const gap = width - visibleWidth(left) - visibleWidth(right) - 1;
  if (gap >= 2) return left + " ".repeat(gap) + right;
  return hint ? `  ${right}` : left;
}
