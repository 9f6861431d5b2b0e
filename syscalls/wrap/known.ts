export function settingsFor(
  _name: string,
  _env: Record<string, string>,
): { script: string; env: Record<string, string> } {
  return { script: "", env: {} };
}
