/** Opens a conversation. What is wrong with the set-up is said before anyone has typed a word. */
import { type Confinement, confinementOf } from "../../host/conversation.ts";
import type { Host } from "../../host/host.ts";
import { type RunOptions, startRun } from "../../host/start.ts";
import { HostError, type Run } from "../../runtime/mod.ts";
import { EFFECTS } from "../flags.ts";
import { oneLine } from "../terminal/print.ts";
import { Conversation } from "./conversation.ts";
import { replay } from "./recall.ts";
import { style } from "./theme.ts";
import { View } from "./view.ts";

const NO_MODEL =
  "No model is set. Name one, with its key: ANTHROPIC_API_KEY=… libos --model anthropic:NAME\n" +
  "Others are openai:NAME, gemini:NAME, openrouter:NAME and ollama:NAME. LIBOS_MODEL keeps your choice.";

/** With `implies`, commands need no rule where a sandbox bounds them and the person gave none. */
export async function beginConversation(
  host: Host,
  given: RunOptions,
  implies: boolean,
): Promise<number> {
  const start = (options: RunOptions): Promise<Run> => startRun(host, { goal: "." }, options);
  const { rules = {}, policy } = given;
  const isOpen = policy === undefined && EFFECTS.every((effect) => !rules[effect]?.run?.length);
  let options = implies && isOpen
    ? { ...given, rules: { ...rules, allow: { ...rules.allow, run: ["*"] } } }
    : given;
  let run = await start(options).catch((error) => {
    const isUnset = error instanceof HostError && error.message.startsWith("No model is");
    throw isUnset ? new HostError("usage", NO_MODEL) : error;
  });
  const confinement = await confinementOf(host, run);
  if (options !== given && confinement.is !== "sandbox") {
    await run.close();
    run = await start(options = given);
  }
  const view = greet(host, run, confinement);
  if (options !== given) {
    view.feed.note('Commands run in the sandbox (--allow-run "*"). Changes and connections ask.');
  }
  return await new Conversation({ host, view, run, options, confinement }).hold();
}

/** Takes over `run`, and goes on with a turn that it had not finished. */
export async function resumeConversation(
  host: Host,
  run: Run,
  options: RunOptions,
): Promise<number> {
  const confinement = await confinementOf(host, run);
  const view = greet(host, run, confinement);
  await replay(host, run.id, view.feed);
  return await new Conversation({ host, view, run, options, confinement, resumed: true })
    .hold();
}

function greet(host: Host, run: Run, confinement: Confinement): View {
  const view = new View();
  const home = host.env("HOME") ?? "~";
  const { workspace } = run;
  const place = `${workspace}/`.startsWith(`${home}/`)
    ? `~${workspace.slice(home.length)}`
    : workspace;
  view.screen.print([{ gutter: `${style.bold("libos")} `, text: style.dim(oneLine(place, 400)) }]);
  if (confinement.is === "no sandbox") view.feed.warn(`No sandbox: ${confinement.reason}.`);
  return view;
}
