export type { CommonConfig, DependenciesConfig, ReleasesConfig, VersionRules } from './config.js';
export { bisectDependencies, type DependenciesResult, type DependencyBreak } from './dependencies.js';
export type { CombinationTrial } from './project.js';
export { bisectReleases, type ReleasesResult, type ReleaseTrial } from './releases.js';
