import { type Label, LOCAL } from "../../runtime/mod.ts";
import type { ProviderFactory } from "../kit/context.ts";
import { listDirectory } from "./list.ts";
import { readFile } from "./read.ts";
import { searchFiles } from "./search.ts";
import { secretByContent, secretLinkTargets } from "./secrets.ts";
import { restoreFile } from "../changes/restore.ts";
import { deleteFile, editFile, writeFile } from "./write.ts";

const SECRET: Label = { ...LOCAL, sensitivity: "secret" };

export const filesProvider: ProviderFactory = (context) => ({
  syscalls: [
    ...[readFile, listDirectory, searchFiles, writeFile, editFile, deleteFile].map((make) =>
      make(context)
    ),
    restoreFile,
  ],
  labelOf: (path) =>
    secretByContent(path) || secretLinkTargets(context.run.workspace).includes(path)
      ? SECRET
      : undefined,
});
