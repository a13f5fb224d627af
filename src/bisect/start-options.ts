/** The supervisor's options that say how a release starts. */
export const START_OPTIONS = [
  'entry',
  'env',
  'nodeArgs',
  'readyPath',
  'waitReady',
  'readyTimeoutMs',
  'installNode',
  'strictEngines',
] as const;
