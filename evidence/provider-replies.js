// deno run -A evidence/provider-replies.js DATA_FOLDER
import { finish, readRecorded } from "./support/recorded-replies.js";

export const measure = ({ data }) =>
  readRecorded(
    `${data}/provider-replies.jsonl`,
    "Recorded provider replies that are read as expected",
  );

if (import.meta.main) finish(await measure({ data: Deno.args[0] }));
