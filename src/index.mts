import verswitch from './index.js';

export default verswitch;
export const { supervise, fileSource, httpSource } = verswitch;

export type Version = verswitch.Version;
export type Options<V extends Version = Version> = verswitch.Options<V>;
export type Source = verswitch.Source;
export type HttpSourceOptions = verswitch.HttpSourceOptions;
export type FleetOptions = verswitch.FleetOptions;
export type Status = verswitch.Status;
export type Supervisor = verswitch.Supervisor;
export type SupervisorEvents = verswitch.SupervisorEvents;
