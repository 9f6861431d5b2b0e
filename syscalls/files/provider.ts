import type { ProviderFactory } from "../kit/context.ts";
import { listDirectory } from "./list.ts";
import { readFile } from "./read.ts";
import { searchFiles } from "./search.ts";
import { restoreFile } from "../changes/undo.ts";
import { deleteFile, editFile, writeFile } from "./write.ts";

export const filesProvider: ProviderFactory = (context) => ({
  syscalls: [
    ...[readFile, listDirectory, searchFiles, writeFile, editFile, deleteFile].map((make) =>
      make(context)
    ),
    restoreFile,
  ],
});
