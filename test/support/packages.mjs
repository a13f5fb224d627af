// Installed packages, as files for `folderWith`.

const edges = (names) => Object.fromEntries(names.map((name) => [name, '*']));

/** A package.json that asks for this Node, if any, and depends on these packages. */
export function manifest(name, node, dependencies = [], more = {}) {
  return { name, engines: node && { node }, dependencies: edges(dependencies), ...more };
}

/** A project named app with a dependency for each entry of `ranges`. */
export function projectFiles(own, ranges = {}, more = {}) {
  const installed = Object.entries(ranges).map(([name, it]) => [
    `node_modules/${name}/package.json`,
    manifest(name, it),
  ]);
  return { 'package.json': manifest('app', own, Object.keys(ranges), more), ...Object.fromEntries(installed) };
}
