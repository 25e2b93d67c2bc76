from datetime import timedelta
from typing import Any, ClassVar

from django.contrib.auth.models import AbstractUser, UserManager
from django.db import models
from django.urls import reverse
from django.utils import timezone

from thriftyweb.accounts.secrets import hash_secret, new_secret
from thriftyweb.prepared import Select

SIGN_IN_LINK_LIFE = timedelta(hours=24)


class Role(models.TextChoices):
    VIEWER = "viewer", "Viewer: watches"
    SUPERVISOR = "supervisor", "Supervisor: also drives"
    ADMINISTRATOR = "administrator", "Administrator: also manages robots and people"


class RoleManager(UserManager["User"]):
    def create_superuser(self, *args: Any, **fields: Any) -> "User":
        return super().create_superuser(*args, role=Role.ADMINISTRATOR, **fields)


class User(AbstractUser):
    role = models.CharField(max_length=16, choices=Role, default=Role.VIEWER)
    is_away = models.BooleanField(default=False, editable=False)

    objects: ClassVar[RoleManager] = RoleManager()

    def save(self, *args: Any, **kwargs: Any) -> None:
        # The role is the one source of rights; Django's admin reads these two flags.
        self.is_staff = self.is_superuser = self.is_administrator
        super().save(*args, **kwargs)

    @property
    def is_administrator(self) -> bool:
        return self.role == Role.ADMINISTRATOR

    @property
    def can_drive(self) -> bool:
        return self.role != Role.VIEWER


class ApiToken(models.Model):
    user = models.ForeignKey(User, on_delete=models.CASCADE, related_name="api_tokens")
    secret_hash = models.CharField(max_length=64, unique=True)
    created_at = models.DateTimeField(default=timezone.now)

    class Meta:
        verbose_name = "API token"

    def __str__(self) -> str:
        return f"Token {self.pk} of {self.user}"

    @classmethod
    def issue(cls, user: User) -> str:
        """Create a token for the user, and return its secret, which is not stored."""
        secret, secret_hash = new_secret("tw_")
        cls.objects.create(user=user, secret_hash=secret_hash)
        return secret

    @staticmethod
    def owner(secret: str) -> User | None:
        """Return the active user who owns this token, if any."""
        return _owners.first(hash_secret(secret))


@Select
def _owners(secret_hash: str) -> "models.QuerySet[User]":
    return User.objects.filter(api_tokens__secret_hash=secret_hash, is_active=True)


class SignInLink(models.Model):
    """A link that signs its user in once. A new link replaces the user's last one."""

    user = models.OneToOneField(User, on_delete=models.CASCADE)
    secret_hash = models.CharField(max_length=64, unique=True)
    expires_at = models.DateTimeField()

    def __str__(self) -> str:
        return f"Sign-in link of {self.user}"

    @classmethod
    def issue(cls, user: User) -> str:
        """Create a link for the user, and return its path."""
        secret, secret_hash = new_secret()
        fields = {"secret_hash": secret_hash, "expires_at": timezone.now() + SIGN_IN_LINK_LIFE}
        cls.objects.update_or_create(user=user, defaults=fields)
        return reverse("sign_in_link", args=[secret])

    @classmethod
    def usable(cls, secret: str) -> "models.QuerySet[SignInLink]":
        return cls.objects.filter(
            secret_hash=hash_secret(secret), expires_at__gt=timezone.now(), user__is_active=True
        )

    @classmethod
    def redeem(cls, secret: str) -> User | None:
        """Use the link up, and return its user, or None if it is used or expired."""
        usable = cls.usable(secret)
        link = usable.select_related("user").first()
        # Of two requests at once, only one deletes the row.
        return link.user if link and usable.delete()[0] else None
