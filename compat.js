// Nodes before 12.17 ignore the exports map in package.json, and find verswitch/compat here.
module.exports = require('./dist/compat/index.js');
