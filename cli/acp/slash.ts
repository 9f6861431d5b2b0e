/** The commands that a user can type into an editor's prompt. The model never sees them. */
import type { AvailableCommand, ContentBlock } from "@agentclientprotocol/sdk";
import { patch, undo } from "../../host/changes.ts";
import type { Host } from "../../host/host.ts";
import { steer } from "../../host/live.ts";
import type { Run } from "../../runtime/mod.ts";
import { callTitle, usageLine } from "../terminal/describe.ts";
import { undoneRemark } from "../terminal/ending.ts";
import { effectOfForce, rebuiltLines } from "../terminal/undone.ts";
import { fenced } from "./content.ts";
import type { Editor } from "./editor.ts";

const DIFF_BYTES = 200_000;

/** May return a remark, which goes to the model with the next message. */
type Perform = (host: Host, run: Run, editor: Editor) => Promise<string | void>;

const COMMANDS: readonly (AvailableCommand & { perform: Perform })[] = [
  { name: "diff", description: "Show all that this conversation has changed", perform: showDiff },
  { name: "undo", description: "Put back the files that the last turn changed", perform: undoTurn },
  {
    name: "cost",
    description: "Show the tokens and money so far",
    perform: (_, run, editor) => Promise.resolve(editor.tell(usageLine(run.summarize()))),
  },
  {
    name: "compact",
    description: "Summarise the conversation before the model's next step",
    perform: async (_, run, editor) => editor.tell(await steer(run, { type: "compact" })),
  },
];

export const SLASH_COMMANDS: AvailableCommand[] = COMMANDS.map(({ name, description }) => ({
  name,
  description,
}));

export function slashCommand([first, ...others]: readonly ContentBlock[]): Perform | undefined {
  if (first?.type !== "text" || others.length > 0) return undefined;
  const typed = first.text.trim();
  if (/^\/undo +(--)?force$/.test(typed)) return (...given) => undoTurn(...given, true);
  return COMMANDS.find(({ name }) => typed === `/${name}`)?.perform;
}

async function showDiff(host: Host, run: Run, editor: Editor): Promise<void> {
  const bytes = await patch(host, run.id);
  if (bytes.length === 0) return editor.tell("No file has changed.");
  editor.say(fenced(new TextDecoder().decode(bytes.subarray(0, DIFF_BYTES)), "diff"));
  if (bytes.length > DIFF_BYTES) editor.tell(`Cut here. For all of it: libos diff ${run.id}`);
}

async function undoTurn(
  host: Host,
  run: Run,
  editor: Editor,
  force = false,
): Promise<string | void> {
  const { restored, removed, conflicts, notUndone, notKept, rebuilt } = await undo(host, run.id, {
    lastTurn: true,
    force,
  });
  const effect = effectOfForce({ conflicts });
  const lines = [
    ...conflicts.map(({ path, reason }) => `Cannot undo ${path}: ${reason}.`),
    ...effect ? [`/undo force ${effect}.`] : [],
    ...restored.map((path) => `Restored ${path}`),
    ...removed.map((path) => `Removed ${path}`),
    ...rebuiltLines({ rebuilt }),
    ...notKept.map((path) => `Cannot be put back, as it was not kept: ${path}`),
    ...notUndone.map(({ tool, resource }) => `Cannot be undone: ${callTitle(tool, resource)}`),
  ];
  editor.tell(lines.join("\n") || "There is nothing to undo.");
  if (restored.length + removed.length > 0) return undoneRemark([...restored, ...removed]);
}
