import assert from "node:assert/strict";
import { dirname } from "node:path";
import { SANDBOX } from "../../support/commands.js";
import { DENO_ENV, ROOT, testWith } from "../../support/world.js";

const NOBODY = 65534;

/**
 * Root runs the cases again as `nobody`, with the checkout, Deno and its cache mounted where that user
 * can reach them. Anyone else runs them as the root of a user namespace.
 */
function asTheOther(scratch, file) {
  if (Deno.uid() !== 0) {
    const test = [Deno.execPath(), "test", "-A", "--no-check", file];
    return { args: ["--map-root-user", ...test], cwd: ROOT, env: DENO_ENV };
  }
  const script =
    `cd "$1" && mkdir libos bin cache upper work && mount --bind "$2" libos && mount --bind "$3" bin &&
mount -t overlay overlay -o "lowerdir=$4,upperdir=upper,workdir=work" cache && cd libos &&
exec setpriv --reuid ${NOBODY} --regid ${NOBODY} --groups 4242 ../bin/deno test -A --no-check "$5"`;
  const places = [scratch, ROOT, dirname(Deno.execPath()), DENO_ENV.DENO_DIR];
  const env = {
    ...DENO_ENV,
    DENO_DIR: `${scratch}/cache`,
    HOME: scratch,
    PATH: "/usr/local/bin:/usr/bin:/bin",
    NO_COLOR: "1",
  };
  return { args: ["--mount", "sh", "-c", script, "sh", ...places, file], clearEnv: true, env };
}

for (const name of ["losses", "work", "around"]) {
  testWith(
    [...SANDBOX, "unshare", "setpriv"],
    `the cases of ${name}_test.js hold for root and an ordinary user alike`,
    async () => {
      const scratch = Deno.makeTempDirSync({ prefix: "libos-other-" });
      try {
        Deno.chmodSync(scratch, 0o755);
        const { success, stdout, stderr } = await new Deno.Command(
          "unshare",
          asTheOther(scratch, `tests/syscalls/shell/${name}_test.js`),
        ).output();
        const said = new TextDecoder().decode(stdout) + new TextDecoder().decode(stderr);
        assert.ok(success, said.slice(said.indexOf("ERRORS")));
        assert.match(said, /\b[1-9]\d passed/);
      } finally {
        Deno.removeSync(scratch, { recursive: true });
      }
    },
  );
}
