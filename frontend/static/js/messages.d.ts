// Generated from the wire protocol by `make types`.

export interface Moment {
  step: number;
  novelty: number | null;
  risk: number | null;
  time_s: number;
  pictures: Array<number>;
}

export interface RealTime {
  rate_hz: number;
  steps: number;
  holding: "" | "apart" | "expired" | "idle" | "late" | "leader" | "policy" | "waiting";
  delay_ms: number | null;
  speed: number;
  place: Array<number> | null;
  tolerance: Array<number>;
  max_step: Array<number>;
  leader: Array<number> | null;
}

export interface Stream {
  level: number;
  is_for_driver: boolean;
}

export interface Video {
  stream: Stream;
  number: number;
  is_key: boolean;
  level: number;
}

export interface View {
  robot: number;
  step: number;
  lease: string | null;
  is_demonstration: boolean;
  outcome: string | null;
  observation: Array<number | null>;
  last_action: Array<number> | null;
  robot_action: Array<number | null>;
  novelty: number | null;
  risk: number | null;
  novelty_threshold: number | null;
  risk_threshold: number | null;
  cede_risk_threshold: number | null;
  pictures: Array<number>;
  replay: Array<Moment> | null;
  replay_cameras: Array<string>;
  has_replay: boolean;
  takes_verdict: boolean;
  sentence: string;
  start_picture: number | null;
  fault: string;
  real_time: RealTime | null;
  has_video: boolean;
  video: Video | null;
}

export interface Claim {
  type: "claim";
  robot: number | null;
  demonstrate: boolean;
  scripted: boolean;
  force: boolean;
}

export interface PassOn {
  type: "passon";
  robot: number;
}

export interface SetAway {
  type: "setaway";
  away: boolean;
}

export interface Watch {
  type: "watch";
  robot: number | null;
  thumbnails: boolean;
  video: boolean;
}

export interface Act {
  type: "act";
  lease: string;
  step: number;
  action: Array<number>;
  input: "keys" | "leader" | "none" | "places";
}

export interface Release {
  type: "release";
  lease: string;
  choice: "discard" | "failure" | "give_up" | "hand_back" | "keep" | "success";
}

export interface Replay {
  type: "replay";
  robot: number;
}

export interface Operate {
  type: "operate";
  robot: number;
  turn: string;
  command: "arm" | "console" | "discard" | "end" | "failure" | "jog" | "rollout" | "success" | "work";
  step: Array<number>;
}

export interface FrameAck {
  type: "frameack";
  robot: number;
}

export interface Ping {
  type: "ping";
  sent: number;
  round_trip_ms: number | null;
}

export interface Direction {
  label: string;
  keys: Array<string>;
  gamepad: string;
}

export interface Axis {
  name: string;
  negative: Direction;
  positive: Direction;
  scale: number;
  latched: boolean;
  drag: [number, number];
}

export interface Camera {
  name: string;
  label: string;
  width: number;
  height: number;
}

export interface ActionRange {
  low: Array<number>;
  high: Array<number>;
}

export interface TaskInfo {
  name: string;
  title: string;
  goal: string;
  horizon: number;
  axes: Array<Axis>;
  cameras: Array<Camera>;
  is_real: boolean;
  robot_type: string;
  action_names: Array<string>;
  action_range: ActionRange | null;
}

export interface Welcome {
  type: "welcome";
  protocol: number;
  username: string;
  can_drive: boolean;
  tasks: Array<TaskInfo>;
  is_administrator: boolean;
}

export interface GatewayStatus {
  turn: string;
  arm: "armed" | "arming" | "held";
  cause: string;
  problems: Array<string>;
  stage: "demonstration" | "idle" | "jogging" | "review" | "rollout" | "verdict" | "working";
  is_calibrating: boolean;
  has_console: boolean;
  is_console_driving: boolean;
  tool: Array<number> | null;
  wants_demonstration: boolean;
}

export interface Hold {
  id: string;
  cause: string;
  stop: string | null;
}

export interface RobotInfo {
  id: number;
  name: string;
  task: string;
  state: "autonomous" | "driven" | "held" | "no_policy" | "paused" | "ready" | "review" | "waiting" | "offline";
  alpha: number;
  policy_version: number | null;
  driver: string | null;
  reason: "abandoned" | "broken" | "novel" | "risky" | "stuck" | "unsafe" | null;
  mode: "deployed" | "training";
  is_scheduled: boolean;
  is_paused: boolean;
  algorithm: "thrifty" | "thrifty_no_novelty" | "thrifty_no_risk" | "safe" | "lazy" | "hg" | "bc" | "random";
  gateway: GatewayStatus | null;
  is_real: boolean;
  is_stopped: boolean;
  hold: Hold | null;
  drive_refusal: string | null;
  cameras: Array<Camera> | null;
  wants_demonstration: boolean;
  has_ceiling: boolean;
  checkpoint: string;
  fault: string;
}

export interface QueueEntry {
  robot: number;
  reason: "abandoned" | "broken" | "novel" | "risky" | "stuck" | "unsafe";
  asked_at: number;
  offered_to: Array<string>;
  wants_demonstration: boolean;
  fault: string;
}

export interface JobInfo {
  state: "failed" | "queued" | "running";
  stage: string;
  fraction: number;
}

export interface TrainingInfo {
  task: string;
  version: number | null;
  demonstrations: number;
  scripted_demonstrations: number;
  episodes: number;
  job: JobInfo | null;
  is_pinned: boolean;
  held_back: number | null;
  unmarked: number;
  checkpoint: string;
}

export interface Teammate {
  username: string;
  is_away: boolean;
  robots: Array<number> | null;
}

export interface Fleet {
  type: "fleet";
  robots: Array<RobotInfo>;
  queue: Array<QueueEntry>;
  training: Array<TrainingInfo>;
  team: Array<Teammate>;
  is_paused: boolean;
  tasks: Array<TaskInfo>;
  troubles: Array<string>;
}

export interface FleetChange {
  type: "fleetchange";
  robots: Record<number, Record<string, unknown>>;
  queue: Array<QueueEntry | number>;
  rest: Record<string, unknown>;
}

export interface Calls {
  type: "calls";
  robots: Array<number>;
  first: RobotInfo | null;
  is_away: boolean;
}

export interface Granted {
  type: "granted";
  lease: string;
  robot: number;
  purpose: "demonstration" | "help" | "takeover";
}

export interface LeaseEnded {
  type: "leaseended";
  lease: string;
  ending: "ceded" | "discarded" | "driver_idle" | "driver_left" | "failure" | "gave_up" | "handed_back" | "held" | "interrupted" | "kept" | "passed_on" | "paused" | "refused" | "revoked" | "robot_left" | "success" | "timeout" | "unanswered" | "unmarked";
  journal: string | null;
}

export interface Pong {
  type: "pong";
  sent: number;
  server_time: number;
}

export interface Problem {
  type: "problem";
  code: "forbidden" | "malformed" | "stale" | "too_fast" | "too_large" | "unavailable";
  detail: string;
}

export interface Proceed {
  type: "proceed";
  position: number;
}

export interface Start {
  type: "start";
  position: number;
}

export interface Next {
  type: "next";
  tick: number;
}

export interface Take {
  type: "take";
  robot: number;
}

export interface Flip {
  type: "flip";
  card: number;
}

export interface Answer {
  type: "answer";
  question: string;
  value: number;
}

export interface Withdraw {
  type: "withdraw";
}

export interface Question {
  id: string;
  heading: string;
  text: string;
  choices: Array<string>;
  ends: Array<string>;
  answer: number | null;
}

export interface Screen {
  type: "screen";
  code: string;
  position: number;
  stage: "cards" | "consent" | "done" | "practice" | "ratings" | "round" | "withdrawn";
  task: TaskInfo;
  may_proceed: boolean;
  round: number;
  rounds: number;
  is_human_gated: boolean;
  pace: "loading" | "paused" | "queued" | "running";
  ahead: number;
  trouble: string;
  tick: number;
  ticks: number;
  tick_s: number;
  robots: number;
  queue: Array<number>;
  successes: number;
  pairs: number;
  faces: Array<number | null>;
  found: Array<number>;
  questions: Array<Question>;
}

export type FromSupervisor = Claim | PassOn | SetAway | Watch | Act | Release | Replay | Operate | FrameAck | Ping;

export type ToSupervisor = Welcome | Fleet | FleetChange | Calls | Granted | LeaseEnded | Pong | Problem;

export type FromParticipant = Proceed | Start | Next | Take | Flip | Answer | Withdraw | Act | Release | FrameAck | Ping;

export type ToParticipant = Screen | Granted | LeaseEnded | Pong | Problem;
