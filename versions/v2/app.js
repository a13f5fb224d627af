const http = require('node:http');

http.createServer((_request, response) => response.end('Hello from v2\n')).listen(process.env.PORT ?? 3000);
