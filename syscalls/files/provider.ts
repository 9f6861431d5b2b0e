import { type Label, LOCAL } from "../../runtime/mod.ts";
import { restoreFile } from "../changes/restore.ts";
import type { ProviderFactory } from "../kit/context.ts";
import { temporaryUnits } from "../shell/state.ts";
import { temporaryPath } from "../shell/temporary.ts";
import type { FileContext } from "./context.ts";
import { listDirectory } from "./list.ts";
import { readFile } from "./read.ts";
import { searchFiles } from "./search.ts";
import { secretByContent, secretLinkTargets } from "./secrets.ts";
import { deleteFile, editFile, writeFile } from "./write.ts";

const SECRET: Label = { ...LOCAL, sensitivity: "secret" };
const TOOLS = [readFile, listDirectory, searchFiles, writeFile, editFile, deleteFile];

export const filesProvider: ProviderFactory = (context) => {
  const { run } = context;
  const own: FileContext = {
    ...context,
    temporaryPath: (process, real) => temporaryPath(context, process, real),
    temporaryRoots: () => temporaryUnits(run).map(({ path }) => path),
  };
  return {
    syscalls: [...TOOLS.map((make) => make(own)), restoreFile],
    labelOf(path) {
      const isSecret = secretByContent(path) || secretLinkTargets(run.workspace).includes(path);
      return isSecret ? SECRET : undefined;
    },
  };
};
