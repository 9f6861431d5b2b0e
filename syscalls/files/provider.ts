import type { ProviderFactory } from "../setup.ts";
import { listDirectory } from "./list.ts";
import { readFile } from "./read.ts";
import { searchFiles } from "./search.ts";
import { restoreFile } from "./undo.ts";
import { deleteFile, editFile, writeFile } from "./write.ts";

export const filesProvider: ProviderFactory = (setup) => ({
  syscalls: [
    ...[readFile, listDirectory, searchFiles, writeFile, editFile, deleteFile].map((make) =>
      make(setup)
    ),
    restoreFile,
  ],
});
