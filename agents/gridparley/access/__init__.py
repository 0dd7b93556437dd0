"""Who may use a site's broker, and for what: credentials, access rules and certificates."""
