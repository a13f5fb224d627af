const http = require('node:http');

http.createServer((_request, response) => response.end('v2')).listen(process.env.PORT, '127.0.0.1');
