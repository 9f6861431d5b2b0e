/** The port: all of the kernel that a provider may import. */
export { type Demand, type Meter, meterModelCall, requirePrice } from "./agent/meter.ts";
export { MODEL_CALL } from "./agent/model-call.ts";
export {
  type AssistantMessage,
  ContextOverflow,
  costOf,
  type Finish,
  type Message,
  type Model,
  type ModelLimits,
  type ModelReply,
  type ModelRequest,
  type Price,
  type ToolCall,
  type ToolSchema,
  type Usage,
} from "./agent/model.ts";
export { abandonCalls, append, changeContext, transcriptOf } from "./agent/transcript.ts";
export type { Subject } from "./authority/admit.ts";
export { type Amounts, DIMENSIONS, remaining } from "./authority/budget.ts";
export {
  type Capability,
  describeRule,
  type Effect,
  matching,
  type Rule,
  type SandboxGrant,
} from "./authority/capability.ts";
export { allowing, judge, lapse } from "./authority/check.ts";
export { type Manifest, readRules } from "./authority/manifest.ts";
export {
  compilePattern,
  covers,
  type Matcher,
  matchesWildcard,
  type Pattern,
  segmentsOf,
  startsWith,
} from "./authority/pattern.ts";
export {
  allowSchema,
  budgetSchema,
  domainSchema,
  parseDuration,
  patternProblem,
  type PolicyRules,
} from "./authority/policy.ts";
export {
  commandResource,
  fileResource,
  isFileKind,
  joinWords,
  kindOf,
  nameOf,
  type Need,
  needOf,
  RULE_KINDS,
  type RuleKind,
  workspacePath,
} from "./authority/resource.ts";
export { digestOf, sha256 } from "./digest.ts";
export { CallError, type ErrorCode, HostError, messageOf, type Outcome } from "./errors.ts";
export {
  type Blanket,
  FILE_LABEL,
  RAISED,
  type Raised,
  raiseFileLabel,
  readFileLabels,
  WRITING,
} from "./flow/file-labels.ts";
export {
  describeLabel,
  FROM_OWNER,
  isGuarded,
  isWithin,
  join,
  type Label,
  LOCAL,
  mergeSources,
  type Source,
  UNTRUSTED,
} from "./flow/label.ts";
export { isSecretName } from "./flow/secret-names.ts";
export { clearance, HUMAN, type Sink, type SinkRule } from "./flow/sink.ts";
export {
  type Explained,
  explainOperation,
  explainRecords,
  explainRun,
  readRecords,
} from "./ledger/explain.ts";
export type { LedgerRecord } from "./ledger/record.ts";
export { LIMITS } from "./limits.ts";
export {
  createObject,
  handObjects,
  heldObject,
  namedObject,
  requireObject,
  versionOf,
} from "./memory/object.ts";
export { forModel, mayShowOwner, outsiderFor } from "./operation/deliver.ts";
export { callAsHost, callDirect, callInStep } from "./operation/direct.ts";
export { fileLabelsOf, isSecretFile, labelWrite } from "./operation/file-access.ts";
export { type Call, Frame } from "./operation/frame.ts";
export {
  defineKernelSyscall,
  type KernelIntent,
  type KernelOperation,
  type KernelSyscallDefinition,
} from "./operation/kernel-syscall.ts";
export { reconcile } from "./operation/reconcile.ts";
export { answerRequest, askQuestion } from "./operation/requests.ts";
export { chargeLate } from "./operation/settle.ts";
export {
  type Caller,
  defineSyscall,
  failure,
  type Inspection,
  type Offer,
  type Plan,
  type Preview,
  type Receipt,
  type Rendered,
  type Reply,
  Suspended,
  type Syscall,
} from "./operation/syscall.ts";
export {
  admissibleTools,
  callableTools,
  findTool,
  noSuchTool,
  schemaOf,
} from "./operation/tool-table.ts";
export {
  capture,
  type Checkpoint,
  checkpointsOf,
  difference,
  inventory,
  keepCheckpoint,
  loadCheckpoint,
  restore,
  type Saved,
} from "./process/checkpoint.ts";
export { exitProcess } from "./process/exit.ts";
export {
  changeExtensions,
  type Extensions,
  extensionsOf,
  type Letter,
  mailboxes,
  type OwnTool,
} from "./process/extensions.ts";
export { grant, revoke } from "./process/grants.ts";
export {
  delegate,
  queueMessage,
  spawnProcess,
  startConversation,
  wholeTurns,
} from "./process/spawn.ts";
export { capabilitiesOf, optionalNeed, subjectOf } from "./process/subject.ts";
export { takeUp } from "./run/commands.ts";
export { resultOf } from "./run/drive.ts";
export type { FileChange, KernelEvent, RunEvent } from "./run/events.ts";
export type { Provider } from "./run/platform.ts";
export { Run } from "./run/run.ts";
export type { Task } from "./run/supervisor.ts";
export type { Entry } from "./state/context.ts";
export type { StoredObject } from "./state/object.ts";
export {
  type ContextPolicy,
  hasExited,
  HOST,
  type Process,
  ROOT,
  type Wait,
} from "./state/process.ts";
export type { Answer, PendingRequest, RequestRow } from "./state/request.ts";
export { peekTable, Table } from "./state/run-state.ts";
export { isFinished, type RunSummary, type Status } from "./state/summary.ts";
export { lineage, subtree, waitingRequests } from "./state/tables.ts";
export type { Lease, RunRow, SharedRow, Store } from "./store/port.ts";
export { allShared, pages, updateShared } from "./store/shared.ts";
