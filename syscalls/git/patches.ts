/** Patches, which are kept as Objects. */
import { Buffer } from "node:buffer";
import { z } from "zod";
import { CallError, requireObject } from "../../runtime/mod.ts";
import { isGitPath } from "../files/locate.ts";
import { requireFilters } from "./checkout.ts";
import { gitChange, gitRead } from "./define.ts";
import { diffOf, diffShape, rangeOf, readableIn } from "./diffs.ts";
import { absoluteOf, fields, needOn, statOf } from "./paths.ts";

export const makePatch = gitRead({
  name: "git_make_patch",
  description: "Keep a diff, whole, as an Object with the labels of its files.",
  shape: diffShape,
  async read(args, call) {
    const range = await rangeOf(args, call);
    const { files, hidden } = await readableIn(range, args.paths, call);
    const { text, cut, exact } = await diffOf(range, files, call, "--binary", "--unified=3");
    if (cut || !exact) {
      const fault = cut ? "too large" : "not UTF-8";
      throw new CallError(
        "failed",
        `a patch must be whole, and this one is ${fault}; name fewer paths`,
      );
    }
    call.meter.spend("readBytes", Buffer.byteLength(text));
    return {
      id: call.operation.keep(text),
      files: files.length,
      ...hidden > 0 && { filesLeftOut: hidden },
    };
  },
});

export const applyPatch = gitChange({
  name: "git_apply_patch",
  description: "Apply a patch that is an Object to the work tree. The files take its label.",
  shape: { id: z.string() },
  async prepare({ id }, call) {
    const { repository, operation: { run, caller } } = call;
    const { versions, label } = requireObject(run, caller.id, id);
    const [input] = await run.state.payloads([versions.at(-1)!.payload]);
    const listed = await repository.attempt(["apply", "--numstat", "-z"], { input });
    const touched = fields(listed.stdout).map((line) => line.replace(/^\S+\t\S+\t/, ""));
    if (listed.code !== 0 || touched.some(isGitPath)) {
      throw new CallError("invalid_arguments", `${id} is not a patch that can be applied`);
    }
    // Backwards, Git lists the files that it reads, and a patch can give those other names.
    const backwards = await repository.git(["apply", "--reverse", "--numstat", "-z"], { input });
    const sources = fields(backwards.stdout).map((line) => line.replace(/^\S+\t\S+\t/, ""));
    const summary = (await repository.git(["apply", "--summary"], { input })).stdout.toString(
      "latin1",
    );
    const stats = touched.map((path) => statOf(absoluteOf(repository, path)));
    if (
      new Set(sources).symmetricDifference(new Set(touched)).size > 0 ||
      /^ (rename |copy |create mode 1[26]0000 |mode change \d+ => 1[26]0000)/m.test(summary) ||
      stats.some((stat) => stat?.isSymlink)
    ) {
      throw new CallError(
        "denied",
        "a patch cannot rename or copy a file, or make or change a link",
      );
    }
    const deletions = summary.replace(/^ delete (mode \d+ )?/gm, "\0");
    const files = touched.map((path) => ({ path, deleted: deletions.includes(`\0${path}\n`) }));
    await requireFilters(call, files);
    const literals = Buffer.from(input).toString("latin1").matchAll(
      /^GIT binary patch\nliteral (\d+)/gm,
    );
    const sizes = [
      input.length,
      ...stats.map((stat, at) => files[at].deleted ? 0 : stat?.size ?? 0),
      ...literals.map(([, size]) => Number(size)),
    ];
    return {
      checkout: { files, writeBytes: sizes.reduce((sum, size) => sum + size, 0) },
      needs: files.flatMap(({ path, deleted }) => [
        needOn(repository, path, "read"),
        // One patch may delete a file and make it anew.
        ...deleted && touched.indexOf(path) !== touched.lastIndexOf(path)
          ? [needOn(repository, path, "write")]
          : [],
      ]),
      sinks: touched.map((path) => needOn(repository, path, "write").resource),
      carries: label,
      summary: `version ${versions.length} of ${id}`,
      async perform() {
        // Git's own words would quote the patch.
        if ((await repository.attempt(["apply"], { input, changes: true })).code !== 0) {
          throw new CallError("conflict", "the patch does not apply");
        }
        return { files: touched.length };
      },
    };
  },
});
