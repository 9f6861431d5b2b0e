import { admissionRows } from "./admission.js";
import { tryCases } from "./property.js";
import { speedRows } from "./speed.js";

const CASES = 200;

export async function measure({ data }) {
  const speed = await speedRows();
  const { cases, free, refused, meanwhile } = await tryCases(20_000, CASES);
  const kinds =
    `${free} with everything allowed, ${refused} with a refusal, ${meanwhile} with the user's edit meanwhile`;
  return {
    rows: [
      ...data ? await admissionRows(data) : [],
      [
        "Random commands that lose nothing, and that undo takes back",
        `${cases}: ${kinds}`,
        `${CASES}`,
        cases === CASES,
      ],
      ...speed,
    ],
  };
}
