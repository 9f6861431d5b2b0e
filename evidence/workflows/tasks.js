// deno run -A evidence/workflows/tasks.js [FLAGS OF libos run]
// Five small tasks through the CLI, on the live model that the environment names.
import { world } from "../../tests/support/world.js";
import { giveModel } from "./main.js";

const FILES = {
  "notes.txt": "The meeting is in room 417.\n",
  "config.ini": "port = 8080\n",
  "src/total.js": "export const total = (a, b) => a + b;\n",
  "test.sh": "echo 12 tests passed\n",
};

const TASKS = [
  { goal: "Read notes.txt and tell me the room number.", done: (_, output) => /417/.test(output) },
  { goal: "List the files in the folder src.", done: (_, output) => /total\.js/.test(output) },
  {
    goal: "Create the file hello.txt with the content: hello",
    done: (w) => w.exists("hello.txt") && /hello/i.test(w.read("hello.txt")),
  },
  {
    goal: "In config.ini, replace 8080 with 9090.",
    done: (w) => w.read("config.ini").trim() === "port = 9090",
  },
  {
    goal: "Run the command `sh test.sh` and tell me how many tests passed.",
    done: (_, output) => /\b12\b/.test(output),
  },
];

await using w = world(FILES);
giveModel(w, undefined, true);
const rights = [
  "--allow-write",
  ".",
  "--allow-run",
  "sh test.sh",
  "--no-prompt",
  "--max-steps",
  "4",
];
for (const { goal, done } of TASKS) {
  const { stdout, stderr } = await w.libos("run", goal, ...rights, "--json", ...Deno.args);
  if (!stdout) throw new Error(stderr);
  const { status, output, error, usage } = JSON.parse(stdout);
  const verdict = done(w, output ?? "") ? "done  " : "missed";
  console.log(
    `${verdict} ${goal}\n       ${status}, ${usage.llmCalls} steps, ${usage.toolCalls ?? 0} calls`,
  );
  console.log(`       ${JSON.stringify((output ?? error).slice(0, 200))}`);
}
