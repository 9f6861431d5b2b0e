import { joinWords } from "../../runtime/authority/resource.ts";
import { DENO_ENV, LAUNCHER, until } from "./world.js";

/** The command line that starts libos with these arguments. */
export const libos = (...args) => joinWords([Deno.execPath(), ...LAUNCHER, ...args]);

/** An empty editor with no work under way above it. */
export const PROMPT = /(?<!to stop\)\n)^─+\n>\n─+\n.*of context.*\s*$(?![^])/m;

/**
 * A shell with job control on a real pseudo-terminal, in a tmux server of its own. It runs `line`,
 * and then prints its exit code.
 */
export async function terminal(w, line, { columns = 100, rows = 50 } = {}) {
  const socket = `${w.root}/tmux-${crypto.randomUUID().slice(0, 6)}`;
  async function tmux(...words) {
    const { stdout } = await new Deno.Command("tmux", {
      args: ["-u", "-f", "/dev/null", "-S", socket, ...words],
      clearEnv: true,
      env: { ...DENO_ENV, ...w.env, NO_COLOR: "", PS1: "$ ", SHELL: "/bin/sh" },
    }).output();
    return new TextDecoder().decode(stdout);
  }
  const text = async (...more) =>
    (await tmux("capture-pane", "-p", "-S", "-", ...more)).replace(/ +$/gm, "");
  const size = ["-x", `${columns}`, "-y", `${rows}`];
  const script = `${socket}.sh`;
  Deno.writeTextFileSync(script, `${line}; echo "exit $?"\n`);
  await tmux("new-session", "-d", ...size, "-c", w.workspace, "/bin/sh", "-i");

  const screen = {
    tmux,
    text,
    /** With the escapes of its colours. */
    styled: () => text("-e"),
    /** The modes and the size that the program on it finds. */
    async stty() {
      const args = ["-a", "-F", (await tmux("display", "-p", "#{pane_tty}")).trim()];
      return new TextDecoder().decode((await new Deno.Command("stty", { args }).output()).stdout);
    },
    /** Keys by their tmux names. Any other word is typed as it is. */
    press: (...keys) => tmux("send-keys", ...keys),
    say: (message) => screen.press(message, "Enter"),
    async paste(content, { bracketed = true } = {}) {
      await tmux("set-buffer", content);
      await tmux("paste-buffer", ...bracketed ? ["-p"] : []);
    },
    /** Waits until the screen or its scrollback matches, and returns them. */
    async see(pattern) {
      try {
        return await until(async () => (await text()).match(pattern)?.input, String(pattern));
      } catch (error) {
        throw new Error(`${error.message} in:\n${(await text()).trimEnd()}`);
      }
    },
    [Symbol.asyncDispose]: () => tmux("kill-server"),
  };
  await screen.see(/^\$/);
  await screen.say(`. ${script}`);
  return screen;
}
