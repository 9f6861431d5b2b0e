/** Skills that the user starts, by a message that begins with `/NAME`. */
import type { Run } from "../runtime/mod.ts";
import { discover, type Search } from "./catalog.ts";

const NOTE = "\n\n[The user has started a Skill.";

export interface SkillCommand {
  readonly name: string;
  readonly description: string;
  readonly argumentHint?: string;
}

export async function skillCommands(search: Search): Promise<SkillCommand[]> {
  const { packages } = await discover(search);
  return [...packages.values()]
    .filter(({ userInvocable }) => userInvocable)
    .map(({ name, description, argumentHint }) => ({ name, description, argumentHint }));
}

/** The user's message for a command. The model still loads the Skill itself, through the door. */
export function skillMessage(name: string, args = ""): string {
  const typed = `/${name} ${args}`.trim();
  return `${typed}${NOTE} Load "${name}" with activate_skill, and follow it.]`;
}

/** What the user wrote after `/NAME` the last time, or nothing if no message of theirs starts so. */
export async function userRequestFor(run: Run, name: string): Promise<string | undefined> {
  const command = `/${name}`;
  for (const payload of run.info.requirements.toReversed()) {
    const message = (await run.state.text(payload)).trimStart();
    const rest = message.slice(command.length);
    if (message.startsWith(command) && !/^\S/.test(rest)) return rest.split(NOTE)[0].trim();
  }
  return undefined;
}
