// Finds an installed package as Node would, and asks the file system each question only once.
import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

const PACKAGE_NAME = /^(@[^/\\]+\/)?(?!\.\.?$)[^/\\]+$/;

export class Resolver {
  readonly #searchPaths = new Map<string, string[]>();
  readonly #realPaths = new Map<string, string | null>();

  /** The real path of the package that code in `folder` gets under this name. */
  find(name: string, folder: string): string | undefined {
    if (!PACKAGE_NAME.test(name)) return undefined;
    for (const modules of this.#searchPath(folder)) {
      const found = this.#packageAt(`${modules}/${name}`);
      if (found) return found;
    }
    return undefined;
  }

  #searchPath(folder: string): string[] {
    let path = this.#searchPaths.get(folder);
    if (path) return path;
    const modules = join(folder, 'node_modules');
    path = dirname(folder) === folder ? [] : this.#searchPath(dirname(folder));
    if (basename(folder) !== 'node_modules' && existsSync(modules)) path = [modules, ...path];
    this.#searchPaths.set(folder, path);
    return path;
  }

  #packageAt(folder: string): string | null {
    let real = this.#realPaths.get(folder);
    if (real !== undefined) return real;
    // Node passes over a folder that an uninstall has left empty.
    const isPackage = existsSync(`${folder}/package.json`) || existsSync(`${folder}/index.js`);
    real = isPackage ? realpathSync.native(folder) : null;
    this.#realPaths.set(folder, real);
    return real;
  }
}
