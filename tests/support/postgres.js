import { hasProgram } from "./world.js";

function binFolder() {
  const versions = Promise.try(() =>
    [...Deno.readDirSync("/usr/lib/postgresql")].map(({ name }) =>
      `/usr/lib/postgresql/${name}/bin/`
    ).sort()
  );
  return versions.then((found) => found.at(-1), () => hasProgram("initdb") ? "" : undefined);
}

const BIN = await binFolder();

/** A test that is skipped, by name, where PostgreSQL is not installed. */
export function testWithPostgres(name, fn) {
  Deno.test({
    name: BIN === undefined ? `${name} (skipped: needs postgresql)` : name,
    ignore: BIN === undefined,
    fn,
  });
}

/** A cluster of its own on loopback, run by an unprivileged user. */
export async function cluster() {
  const folder = Deno.makeTempDirSync({ prefix: "libos-pg-" });
  const user = Deno.uid() === 0 ? { uid: 65_534, gid: 65_534 } : {};
  if (user.uid) Deno.chownSync(folder, user.uid, user.gid);
  const probe = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const { port } = probe.addr;
  probe.close();
  async function run(program, ...args) {
    const { success, stderr } = await new Deno.Command(BIN + program, {
      args,
      cwd: folder,
      stdout: "null",
      ...user,
    }).output();
    if (!success) throw new Error(`${program}: ${new TextDecoder().decode(stderr)}`);
  }
  const control = (...args) =>
    run(
      "pg_ctl",
      "-D",
      "data",
      "-l",
      "log",
      "-w",
      "-o",
      `-p ${port} -h 127.0.0.1 -k ${folder}`,
      ...args,
    );
  Deno.writeTextFileSync(`${folder}/password`, "test-password", { mode: 0o644 });
  await run(
    "initdb",
    "-D",
    "data",
    "-U",
    "libos",
    "-A",
    "scram-sha-256",
    "--pwfile=password",
    "-E",
    "UTF8",
    "--no-locale",
    "--no-sync",
  );
  await control("start");
  return {
    url: `postgres://libos:test-password@127.0.0.1:${port}/postgres`,
    /** With no warning to its clients, as in a crash. */
    restart: () => control("-m", "immediate", "restart"),
    async [Symbol.asyncDispose]() {
      await control("-m", "immediate", "stop");
      await Deno.remove(folder, { recursive: true });
    },
  };
}
