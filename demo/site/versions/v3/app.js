// This release cannot start.
throw new Error('missing DATABASE_URL');
