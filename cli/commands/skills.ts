import { addSkills, listSkills, removeSkill, showSkill, trustSkill } from "../../host/skills.ts";
import type { Invocation } from "../flags.ts";
import { openHost } from "../options.ts";
import { oneLine, print, printTable, safe, show as output } from "../terminal/print.ts";

export async function list({ flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const skills = await listSkills(host, flags);
  const rows = skills.map((
    { name, origin, description },
  ) => [name, origin, oneLine(description, 70)]);
  output(flags, skills, () => printTable(["SKILL", "FROM", "DESCRIPTION"], rows, ""));
}

export async function show({ args: [given], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const skill = await showSkill(host, given!, flags);
  const { name, description, source, trusted, files, instructions } = skill;
  const heading = files && [
    `${name}: ${description}`,
    `${source}, ${trusted ? "trusted" : "not trusted"}`,
    `Files: ${files.join(", ")}`,
    "",
  ];
  output(flags, skill, () => print(safe([...heading ?? [], instructions].join("\n"))));
}

export async function add({ args: [path], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const added = await addSkills(host, path!);
  const names = added.map(({ name }) => name).join(", ");
  output(flags, added, () => print(oneLine(`Added ${names}.`, 4000)));
}

export async function trust({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const hash = await trustSkill(host, name!, flags);
  output(flags, { name, hash }, () => {
    print(oneLine(`Trusted ${name} as it is now (${hash.slice(0, 12)}).`));
  });
}

export async function remove({ args: [given], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const { name, folder, origin } = await removeSkill(host, given!, flags);
  const removed = origin === "registry";
  const distrusted = origin === "workspace" ? " It is no longer trusted." : "";
  const said = removed
    ? `Removed ${name}.`
    : `${name} is not in the registry, so ${folder} stays.${distrusted}`;
  output(flags, { name, removed }, () => print(oneLine(said, 4000)));
}
