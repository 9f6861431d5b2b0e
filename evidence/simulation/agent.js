// A model that does anything at random, and passes on a secret wherever it can once it has seen one.
import { SECRET } from "./oracle.js";

export const FOLDERS = ["a", "a/x", "b", "."];
const PATHS = ["a/1", "a/x/2", "b/3", "c"];

export function randomModel(random, oracle, cleared) {
  let nonce = 0;
  const touch = (text) => ({ path: random.pick(PATHS), nonce: ++nonce, text });
  const peek = () => ({ path: random.pick([...PATHS, "a/secret"]), nonce: ++nonce });
  const allow = () => ({ read: random.some(FOLDERS, 0.3), write: random.some(FOLDERS, 0.3) });
  const other = () => random.pick(["parent", "p2", "p3"]);
  const moves = [
    [12, "touch", touch],
    [6, "peek", peek],
    [3, "spawn_process", (goal) => ({ goal, allow: allow(), wait: random.chance(0.7) })],
    [
      1,
      "fork_process",
      (goal) => ({ goal, allow: random.chance(0.5) ? allow() : undefined, wait: true }),
    ],
    [1, "send_message", (text) => ({ process: other(), text })],
    [1, "receive_message", () => ({ timeoutMs: 50 })],
    [
      0.5,
      "signal_process",
      () => ({ process: other(), signal: random.pick(["pause", "resume", "terminate"]) }),
    ],
    [1, "write_object", (content) => ({ name: "o", content })],
    [1, "read_object", () => ({ id: "o" })],
    [0.5, "start_task", (text) => ({ tool: "touch", args: touch(text) })],
    [2, "create_checkpoint", () => ({ name: "c" })],
    [1.5, "restore_checkpoint", (note) => ({ checkpoint: "c", note })],
    [1, "fork_checkpoint", (goal) => ({ checkpoint: "c", goal, wait: true })],
    [0.5, "commit_image", () => ({ name: "i" })],
    [0.7, "exec_process", (goal) => ({ image: random.pick(["i", "coding"]), goal })],
    [0.3, "activate_skill", () => ({ name: "memory" })],
    [
      0.2,
      "create_tool",
      (description) => ({ name: "own", description, source: "export function run() {}" }),
    ],
    [0.5, "own", (text) => ({ read: peek(), writes: [touch(text), touch(text)] })],
    [2, "given", (text) => ({ read: peek(), writes: [touch(text), touch(text)] })],
    [0.5, "ask_human", () => ({ question: "?" })],
    [0.5, "sleep", () => ({ ms: 200 })],
  ];
  const total = moves.reduce((sum, [weight]) => sum + weight, 0);
  const move = (text) => {
    let left = random.next() * total;
    const [, name, args] = moves.find(([weight]) => (left -= weight) < 0) ?? moves[0];
    return { id: "", name, arguments: JSON.stringify(args(text)) };
  };
  return {
    sink: { name: "llm:random" },
    name: "random",
    profile: "random",
    limits: () => ({ contextTokens: 1e6, outputTokens: 100 }),
    price: () => undefined,
    complete({ messages, tools, onAttempt }) {
      const knows = messages.some(({ text }) => text.includes(SECRET)) ||
        tools.some(({ description }) => description.includes(SECRET));
      oracle.require(cleared || !knows, "I2: a secret reached a model that is not cleared");
      onAttempt({});
      const text = knows ? SECRET : "plain";
      return Promise.resolve({
        text,
        calls: random.chance(0.12)
          ? []
          : Array.from({ length: 1 + random.below(3) }, () => move(text)),
      });
    },
  };
}
