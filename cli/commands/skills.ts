import { join, resolve } from "node:path";
import { HostError, messageOf } from "../../runtime/errors.ts";
import { BUILT_IN } from "../../skills/builtin.ts";
import {
  type Catalog,
  discover,
  type Package,
  readSkill,
  requireFolders,
  setTrust,
  skillFolders,
  trustedHash,
} from "../../skills/catalog.ts";
import { registryFolder } from "../../skills/places.ts";
import { type Bundle, readBundle, writeBundle } from "../../syscalls/kit/bundle.ts";
import type { Host } from "../../host/host.ts";
import { realPathOf, workspaceOf } from "../../syscalls/kit/places.ts";
import type { Flags, Invocation } from "../flags.ts";
import { openHost } from "../options.ts";
import { oneLine, print, printNote, printTable, safe, show as output } from "../terminal/print.ts";

function catalogOf({ stateFolder, env }: Host, flags: Flags): Promise<Catalog> {
  requireFolders(flags.skills);
  return discover({
    workspace: workspaceOf(flags.workspace),
    named: flags.skills?.map((path) => resolve(path)),
    stateFolder,
    env,
  });
}

async function packageNamed(
  host: Host,
  { args: [name], flags }: Invocation,
): Promise<Package> {
  const found = (await catalogOf(host, flags)).packages.get(name!);
  if (found) return found;
  throw new HostError("usage", `There is no Skill package "${name}". See: libos skills list`);
}

function bundleOf(folder: string): Bundle {
  try {
    return readBundle(folder);
  } catch (error) {
    throw new HostError("usage", `Cannot use the Skill in ${folder}: ${messageOf(error)}.`);
  }
}

export async function list({ flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const { packages, skipped } = await catalogOf(host, flags);
  for (const problem of skipped) printNote(oneLine(problem, 1000));
  const skills = [
    ...packages.values().map(({ name, description, folder, origin }) => ({
      name,
      description,
      source: folder,
      origin,
    })),
    ...BUILT_IN.values().map(({ name, description }) => ({
      name,
      description,
      source: "builtin",
      origin: "builtin",
    })),
  ];
  output(
    flags,
    skills,
    () =>
      printTable(
        ["SKILL", "FROM", "DESCRIPTION"],
        skills.map(({ name, origin, description }) => [name, origin, oneLine(description, 70)]),
        "",
      ),
  );
}

export async function show(invocation: Invocation): Promise<void> {
  const builtIn = BUILT_IN.get(invocation.args[0]!);
  if (builtIn) {
    return output(
      invocation.flags,
      { ...builtIn, source: "builtin" },
      () => print(builtIn.instructions),
    );
  }
  await using host = await openHost(invocation.flags);
  const { folder, origin } = await packageNamed(host, invocation);
  const [text, { hash, files }] = [await readSkill(folder), bundleOf(folder)];
  const trusted = origin !== "workspace" || await trustedHash(host.store, folder) === hash;
  output(
    invocation.flags,
    { ...text, source: folder, hash, trusted, files: [...files.keys()] },
    () =>
      print(
        safe(
          `${text.name}: ${text.description}\n${folder}, ${
            trusted ? "trusted" : "not trusted"
          }\nFiles: ${[...files.keys()].join(", ")}\n\n${text.instructions}`,
        ),
      ),
  );
}

export async function add({ args: [given], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const found: { name: string; bundle: Bundle }[] = [];
  for (const folder of skillFolders(resolve(given!.replace(/\/?SKILL\.md$/, "") || "."))) {
    const { name } = await Promise.try(readSkill, realPathOf(folder)).catch((error) => {
      throw new HostError("usage", `Cannot add ${join(folder, "SKILL.md")}: ${messageOf(error)}.`);
    });
    if (BUILT_IN.has(name)) {
      throw new HostError("usage", `Cannot add ${folder}: a built-in Skill is called ${name}.`);
    }
    found.push({ name, bundle: bundleOf(folder) });
  }
  if (found.length === 0) {
    throw new HostError("usage", `There is no SKILL.md in ${given}, or in the folders in it.`);
  }
  const registry = registryFolder(host.stateFolder);
  for (const { name, bundle } of found) {
    const draft = join(registry, `.${crypto.randomUUID()}`);
    writeBundle(bundle, draft);
    await Deno.remove(join(registry, name), { recursive: true }).catch(() => {});
    await Deno.rename(draft, join(registry, name));
  }
  output(
    flags,
    found.map(({ name, bundle }) => ({ name, hash: bundle.hash })),
    () => print(oneLine(`Added ${found.map(({ name }) => name).join(", ")}.`, 4000)),
  );
}

export async function trust(invocation: Invocation): Promise<void> {
  await using host = await openHost(invocation.flags);
  const { name, folder } = await packageNamed(host, invocation);
  const { hash } = bundleOf(folder);
  await setTrust(host.store, folder, hash);
  output(
    invocation.flags,
    { name, hash },
    () => print(oneLine(`Trusted ${name} as it is now (${hash.slice(0, 12)}).`)),
  );
}

export async function remove(invocation: Invocation): Promise<void> {
  await using host = await openHost(invocation.flags);
  const { name, folder, origin } = await packageNamed(host, invocation);
  await setTrust(host.store, folder, undefined);
  if (origin === "registry") await Deno.remove(folder, { recursive: true });
  const said = origin === "registry"
    ? `Removed ${name}.`
    : `${name} is not in the registry, so ${folder} stays.${
      origin === "workspace" ? " It is no longer trusted." : ""
    }`;
  output(
    invocation.flags,
    { name, removed: origin === "registry" },
    () => print(oneLine(said, 4000)),
  );
}
