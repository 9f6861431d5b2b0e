/** Where ripgrep is. The launcher reads this too. */

/** The binary that came with libos, if there is one for this platform. `PATH` is never searched. */
export async function ripgrepPath(): Promise<string | undefined> {
  try {
    return (await import("@vscode/ripgrep")).rgPath;
  } catch {
    return undefined;
  }
}
