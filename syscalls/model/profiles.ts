import type { Model } from "../../runtime/agent/model.ts";
import { HostError } from "../../runtime/errors.ts";
import type { Setup } from "../setup.ts";

/** The models of one run, by profile. Without a name it is the run's own. */
export function modelsOf(_setup: Setup): (profile?: string) => Model {
  return () => {
    throw new HostError("usage", "No model is named. Pass --model, or set LIBOS_MODEL.");
  };
}
