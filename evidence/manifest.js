// Binds each report to its hash and its origin, and makes the page of figures from the reports.
import { existsSync } from "node:fs";
import { sha256 } from "../runtime/digest.ts";
import { HEADLINES, INVARIANTS, SUITES } from "./suites.js";

const read = (path) => Deno.readTextFileSync(path);

export function readManifest(root) {
  try {
    return JSON.parse(read(`${root}/evidence/manifest.json`));
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return {};
    throw error;
  }
}

export function writeReport(root, name, report, origin) {
  const text = `${JSON.stringify(report, null, 2)}\n`;
  for (const folder of ["evidence/reports", "docs"]) {
    Deno.mkdirSync(`${root}/${folder}`, { recursive: true });
  }
  Deno.writeTextFileSync(`${root}/evidence/reports/${name}.json`, text);
  Deno.writeTextFileSync(
    `${root}/evidence/manifest.json`,
    `${
      JSON.stringify(
        { ...readManifest(root), [name]: { sha256: sha256(text), ...origin } },
        null,
        2,
      )
    }\n`,
  );
  Deno.writeTextFileSync(`${root}/docs/evidence.md`, pageOf(root));
  if (existsSync(`${root}/README.md`)) Deno.writeTextFileSync(`${root}/README.md`, readmeOf(root));
}

function headlinesOf(root) {
  const manifest = readManifest(root);
  return HEADLINES.filter(({ report }) => manifest[report]).map((headline) => {
    const { rows } = JSON.parse(read(`${root}/evidence/reports/${headline.report}.json`));
    return { ...headline, found: rows.find(([what]) => headline.row.test(what)) };
  });
}

/** The README, with its table of figures taken from the reports. */
export function readmeOf(root) {
  const lines = headlinesOf(root).filter(({ found }) => found)
    .map(({ found: [what, result], title = what }) => `| ${title} | ${result} |`);
  const table = ["", "| What | Result |", "|---|---|", ...lines, ""].join("\n");
  return read(`${root}/README.md`)
    .replace(
      /(?<=<!-- deno-fmt-ignore-start -->\n)[^]*(?=<!-- deno-fmt-ignore-end)/,
      () => `${table}\n`,
    );
}

function readmeProblems(root) {
  if (!existsSync(`${root}/README.md`)) return [];
  const lost = headlinesOf(root).filter(({ found }) => !found)
    .map(({ report, row }) => `The report ${report} has no row ${row} for the README.`);
  const isStale = readmeOf(root) !== read(`${root}/README.md`);
  return isStale ? [...lost, "The README's figures are not what the reports say."] : lost;
}

export function pageOf(root) {
  const manifest = readManifest(root);
  const sections = Object.entries(SUITES).filter(([name]) => manifest[name]).map(
    ([name, { title, method }]) => {
      const { rows } = JSON.parse(read(`${root}/evidence/reports/${name}.json`));
      const lines = rows.map(([what, result, target = "", met]) =>
        `| ${what} | ${result} | ${target}${met === false ? ": **missed**" : ""} |`
      );
      return `## ${title}\n\n\`${
        manifest[name].command
      }\`. ${method}\n\n| | Result | Target |\n|---|---|---|\n${lines.join("\n")}\n`;
    },
  );
  const invariants = Object.entries(INVARIANTS).map(([name, tests]) =>
    `- **${name}.** ${[...new Set(tests.map(([file]) => `\`${file}\``))].join(", ")}`
  );
  return `# Evidence

\`deno task evidence\` makes this page and the reports behind it. Name a report to make it alone.
\`evidence/manifest.json\` gives each report's hash, revision, machine and duration, and \`deno task evidence check\`
fails if a report or this page was edited. Models are scripted or recorded, unless a table says otherwise.

${sections.join("\n")}
## Invariants

${invariants.join("\n")}
`;
}

/** What does not hold. */
export function problemsOf(root) {
  const manifest = readManifest(root);
  const edited = Object.keys(manifest).filter((name) =>
    sha256(read(`${root}/evidence/reports/${name}.json`)) !== manifest[name].sha256
  );
  const gone = Object.values(INVARIANTS).flat().filter(([file, name]) => {
    const path = `${import.meta.dirname}/../${file}`;
    return !existsSync(path) || !read(path).includes(name);
  });
  return [
    ...edited.map((name) => `The report ${name} does not match its hash.`),
    ...edited.length === 0 && pageOf(root) !== read(`${root}/docs/evidence.md`)
      ? ["docs/evidence.md is not what the reports say."]
      : [],
    ...readmeProblems(root),
    ...gone.map(([file, name]) => `${file} has no test "${name}".`),
  ];
}
