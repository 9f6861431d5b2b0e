// deno run -A evidence/native-replies.js DATA_FOLDER
import { finish, readRecorded } from "./support/recorded-replies.js";

export const measure = ({ data }) =>
  readRecorded(
    `${data}/native-replies.jsonl`,
    "Recorded Messages and Responses replies that are read as expected, with their signed parts sent back",
  );

if (import.meta.main) finish(await measure({ data: Deno.args[0] }));
