/** Git's config, and the settings laid over it so that it starts no program of its own choosing. */

export interface Setting {
  /** Whether it stands where an agent or a clone could have put it, not in the user's own files. */
  readonly local: boolean;
  /** As Git lists it: the first and last part in lower case. */
  readonly key: string;
  readonly value: string;
}

export type Config = readonly Setting[];

/** Settings for one Git command. They go by environment, and a later one wins. */
export type Overrides = readonly { readonly key: string; readonly value: string }[];

export function overrides(values: Readonly<Record<string, string>>): Overrides {
  return Object.entries(values).map(([key, value]) => ({ key, value }));
}

export function valuesOf(config: Config, key: string): string[] {
  return config.filter((setting) => setting.key === key).map(({ value }) => value);
}

export function valueOf(config: Config, key: string): string | undefined {
  return valuesOf(config, key).at(-1);
}

/** Whether a key is set, and not to one of Git's words for false. */
export function isOn(config: Config, key: string): boolean {
  return !/^(false|no|off|0|)$/i.test(valueOf(config, key) ?? "");
}

export function usersOwn(config: Config): Config {
  return config.filter(({ local }) => !local);
}

/** The remotes from which a partial clone gets the objects that it lacks. */
export function promisorsOf(config: Config): string[] {
  const named = config.flatMap(({ key, value }) => {
    if (key === "extensions.partialclone") return [value];
    return isOn([{ key, value, local: true }], key)
      ? /^remote\.(.+)\.promisor$/s.exec(key)?.[1] ?? []
      : [];
  });
  return [...new Set(named)];
}

/** What every command gets. A Tool that honours one of these features turns it on again. */
export const INERT: Overrides = overrides({
  "core.hooksPath": "/dev/null",
  "core.fsmonitor": "false",
  "core.alternateRefsCommand": "true",
  "core.quotePath": "false",
  "commit.gpgSign": "false",
  "tag.gpgSign": "false",
  "push.gpgSign": "false",
  "log.showSignature": "false",
  "merge.verifySignatures": "false",
  "gpg.program": "false",
  "gpg.ssh.program": "false",
  "gpg.ssh.defaultKeyCommand": "false",
  "gpg.x509.program": "false",
  "gc.auto": "0",
  "maintenance.auto": "false",
  "safe.bareRepository": "explicit",
  "color.ui": "false",
  "color.diff": "false",
  "i18n.commitEncoding": "UTF-8",
  "i18n.logOutputEncoding": "UTF-8",
  "submodule.recurse": "false",
  // Looking at a submodule's files would run Git there, under a config that nobody has read.
  "diff.ignoreSubmodules": "dirty",
  "status.submoduleSummary": "false",
  "diff.submodule": "short",
  "fetch.recurseSubmodules": "no",
  "push.recurseSubmodules": "no",
  "push.followTags": "false",
  "merge.autoStash": "false",
  "rebase.autoStash": "false",
  "rebase.autoSquash": "false",
  "rebase.updateRefs": "false",
  "diff.noprefix": "false",
  "diff.mnemonicPrefix": "false",
  "diff.srcPrefix": "a/",
  "diff.dstPrefix": "b/",
  "diff.relative": "false",
});

const LFS_COMMAND = /^(\S*\/)?git[- ]lfs (clean|smudge|filter-process)( --skip)?( --)?( %f)?$/;
const CONSTANT_DRIVER = /^((\/usr)?\/bin\/)?(true|false|:|exit [01]|touch %A)$/;
const FILTER_PROGRAM = /^filter\.(.+)\.(clean|smudge|process)$/s;

/** Whether the filter `lfs` is Git LFS as `git lfs install` sets it up, with no extension. */
export function hasPlainLfs(config: Config): boolean {
  const commands = config.filter(({ key }) => FILTER_PROGRAM.exec(key)?.[1] === "lfs");
  return commands.length > 0 && commands.every(({ value }) => LFS_COMMAND.test(value)) &&
    !config.some(({ key }) => key.startsWith("lfs.extension."));
}

/** The filters that never run: each is a program that would work in the agent's files, unconfined. */
export function foreignFilters(config: Config): string[] {
  const names = config.flatMap(({ key, value }) => (value && FILTER_PROGRAM.exec(key)?.[1]) || []);
  return [...new Set(names)].filter((name) => name !== "lfs" || !hasPlainLfs(config));
}

/** The merge drivers that never run, for the same reason. `true`, as for `merge=ours`, does run. */
export function foreignDrivers(config: Config): string[] {
  const names = config.flatMap(({ key }) => /^merge\.(.+)\.driver$/s.exec(key)?.[1] ?? []);
  return [...new Set(names)].filter((name) =>
    !CONSTANT_DRIVER.test(valueOf(config, `merge.${name}.driver`)!.trim())
  );
}

export function withoutFilter(name: string): Overrides {
  return overrides({
    [`filter.${name}.clean`]: "",
    [`filter.${name}.smudge`]: "",
    [`filter.${name}.process`]: "",
    [`filter.${name}.required`]: "false",
  });
}

/** Settings that take the place of every program which this config names for files. */
export function disarm(config: Config): Overrides {
  const replaced = config.flatMap(({ key, value }) => {
    if (FILTER_PROGRAM.exec(key)?.[1] === "lfs") {
      return [{ key, value: value.replace(/^\S*\//, "") }];
    }
    if (/^diff\..+\.(textconv|command)$/s.test(key)) return [{ key, value: "cat" }];
    if (/^hook\..+\.command$/s.test(key)) return [{ key, value: "true" }];
    if (key === "pull.twohead") return [{ key, value: "ort" }];
    if (/^(branch\..+\.mergeoptions|trailer\..+\.(cmd|command))$/s.test(key)) {
      return [{ key, value: "" }];
    }
    return [];
  });
  return [
    ...replaced,
    ...foreignFilters(config).flatMap(withoutFilter),
    ...foreignDrivers(config).map((name) => ({ key: `merge.${name}.driver`, value: "false" })),
  ];
}
