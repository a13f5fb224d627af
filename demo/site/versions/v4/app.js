// This release starts well, and fails every request.
const http = require('node:http');

http.createServer((_request, response) => response.writeHead(500).end('v4')).listen(process.env.PORT, '127.0.0.1');
