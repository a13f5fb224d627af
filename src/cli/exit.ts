export const EXIT = { failed: 1, usage: 2, notRunning: 3 } as const;

/** Ends the command with a message and an exit code. */
export class Exit extends Error {
  constructor(
    readonly code: number,
    message: string,
    /** The release's own error. */
    readonly detail?: string,
  ) {
    super(message);
  }
}
