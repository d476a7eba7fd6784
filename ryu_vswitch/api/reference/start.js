// Without a validatorUrl of null, Swagger UI would call a service on the internet.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#reference", validatorUrl: null });
