export const code = (text) => `\`${text.replaceAll("|", "\\|")}\``;

export const table = (heads, rows) =>
  [heads, heads.map(() => "---"), ...rows].map((row) => `| ${row.join(" | ")} |`).join("\n");
