require('verswitch').supervise();
